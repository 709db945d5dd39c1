"""Run the built-in cases and write the gallery: `python docs/gallery.py [FOLDER]`. It takes some minutes.

Runs that the folder already holds are not repeated.
"""

import sys
from pathlib import Path

from PIL import Image

import bridging
from bridging.builtin import builtin_cases, title_of
from bridging.figures import redraw

DOCS = Path(__file__).parent
FIGURES = {
    "Coupled": {
        "wave-1d": ["energy", "spacetime"],
        "wave-2d-plane": ["snapshots"],
        "wave-2d-circular": ["snapshots"],
        "ripple-1d": ["snapshots"],
        "radial-2d": ["snapshots"],
        "crack-2d": ["snapshots", "crack"],
        "slow-pull": ["loads"],
        "thermal-2d": ["snapshots"],
        "pulse-3d": ["snapshots"],
    },
    "Atoms alone": {
        "chamber-single": ["paths"],
        "chamber-lj": ["paths"],
        "lj-walls": ["paths"],
        "lj-periodic": ["atoms"],
        "binary-mixture": ["variants"],
        "polymer": ["variants"],
    },
    "The continuum alone": {
        "poisson": ["solution"],
        "steel-bar": ["modes"],
        "cantilever": ["stress"],
        "plate-with-hole": ["stress"],
    },
}


def main(runs: Path) -> None:
    lines = ["# Gallery", "", "`bridging run NAME` draws these and more; `--animate` adds a GIF."]
    (DOCS / "images").mkdir(exist_ok=True)
    for heading, cases in FIGURES.items():
        lines += ["", f"## {heading}"]
        for name, figures in cases.items():
            compared = heading == "Coupled" and name not in ("slow-pull", "thermal-2d")
            if (runs / name / "summary.json").exists():
                redraw(runs / name)
            else:
                bridging.run(name, runs / name, reference=compared, force=True)
            lines += ["", f"**`{name}{' --reference' * compared}`**. {title_of(builtin_cases()[name])}.", ""]
            for figure in figures:
                image = Image.open(runs / name / f"{figure}.png").convert("RGB")
                image.thumbnail((900, 900))
                image.quantize(method=Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
                    DOCS / "images" / f"{name}-{figure}.png", optimize=True
                )
                lines.append(f"![{name}: {figure}](images/{name}-{figure}.png)")
    (DOCS / "gallery.md").write_text("\n".join(lines) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "out/gallery"))
