"""Run the built-in cases and write the gallery: `python docs/gallery.py [FOLDER [CASE ...]]`.

All the cases take about an hour. Runs that the folder already holds are not repeated.
"""

import sys
from pathlib import Path

from PIL import Image

import bridging
from _groundwork.errors import INSTALL_LAMMPS
from bridging.builtin import builtin_cases, needs_lammps, title_of
from bridging.figures import redraw

DOCS = Path(__file__).parent
# For each case: its figures, and what to look for in them.
CASES = {
    "Waves": {
        "wave-1d": (
            ["energy", "spacetime"],
            "Energy passes from the atoms to the continuum while the total stays level. The 2% that comes "
            "back shows as the gap from the dotted lines. It is too faint to see in the displacement.",
        ),
        "wave-2d-plane": (["snapshots"], "The front stays straight as it crosses the overlap."),
        "wave-2d-circular": (
            ["snapshots"],
            "The ring stays round as it crosses into the continuum, on the left.",
        ),
        "ripple-1d": (
            ["snapshots", "energy"],
            "The smooth pulse goes on in the continuum. The ripple on it is small, but has half of the "
            "energy. It is absorbed in the overlap, and does not come back.",
        ),
        "radial-2d": (
            ["snapshots"],
            "The ring crosses the sides and the corners alike. The difference is its ripple, which is "
            "absorbed, and little of that lies in the atomistic region.",
        ),
        "thermal-2d": (
            ["profiles", "temperature"],
            "Averaged across the strip, the pulse stands out from the heat as it crosses the atoms. They "
            "stay at the bath's temperature.",
        ),
        "pulse-3d": (
            ["snapshots"],
            "A cut through the middle shows a shell that spreads out of the ball of atoms. It weakens as it "
            "spreads, so the later pictures are magnified. It is short for the nodes, and the run warns.",
        ),
        "silicon-shear-wave": (
            ["snapshots"],
            "A front leaves each way. Atoms and nodes lie on the fully atomistic line.",
        ),
        "copper-snap-pulse": (
            ["snapshots"],
            "The same for a pressure pulse, with a continuum that was derived from a machine-learned "
            "potential.",
        ),
        "copper-into-nickel": (
            ["grain_energies", "spacetime"],
            "Nearly all of the pulse passes into the nickel. The pale blue echo has 0.4% of the energy, as "
            "the two impedances predict.",
        ),
        "slow-pull": (
            ["loads"],
            "The forces at the two ends are equal and opposite, though they pass through two overlaps.",
        ),
    },
    "Molecular dynamics": {
        "chamber-single": (
            ["paths"],
            "The particle flies straight, and turns just beyond the dashed radius, since the wall is soft. "
            "Every bounce has the same angle.",
        ),
        "chamber-lj": (
            ["paths"],
            "Two particles bounce off the sphere and deflect each other. Their paths are thick where near, "
            "and pale where far.",
        ),
        "lj-walls": (
            ["paths"],
            "Ten atoms wander from ring to dot. Some linger along the walls, which attract them.",
        ),
        "lj-periodic": (
            ["atoms"],
            "The even grid of the start has gathered into clusters, with gaps between them.",
        ),
        "binary-mixture": (
            ["variants"],
            "As the density rises, a gas becomes clusters and then a liquid. The first peak of g(r) lies "
            "further out for larger pairs.",
        ),
        "polymer": (
            ["variants", "atoms"],
            "Flexible chains collapse at once, angles slow the collapse, and dihedrals keep the chains "
            "straight. The kinetic energy is the same in all three.",
        ),
        "cool-and-stretch": (
            ["density", "stress_strain"],
            "The density rises more slowly below 0.4, where the melt has become a glass. The curve bends "
            "over near 5% of strain, and the glass then flows. The dot is the summary's `yield_stress`.",
        ),
        "lj-melting": (
            ["stages"],
            "With no thermostat, the temperature drifts to the melting point and stays there. The density "
            "lies between the crystal's and the liquid's.",
        ),
        "copper-tension": (
            ["stress_strain"],
            "With no defect to start from, the crystal bears several GPa. Then it slips all at once.",
        ),
    },
    "Defects": {
        "indent-aluminium": (
            ["indentation", "defects"],
            "The load rises smoothly, and drops when dislocations are born under the tip. Their stacking "
            "faults are orange. The stress runs on from the atoms into the continuum without a step.",
        ),
        "ball-on-nickel": (
            ["indentation", "defects_3d"],
            "The load rises smoothly until dislocations are born, near 6 Å, and later drops. Stacking "
            "faults, orange, lie on the slanted {111} planes under the ball, inside partial dislocations.",
        ),
        "screw-iron": (
            ["screw"],
            "Three long arrows close a triangle round the line, and add up to one Burgers vector. The core "
            "is compact, and spreads along no plane.",
        ),
        "edge-copper": (
            ["defects"],
            "The one dislocation that was placed has split into two partials, black, with a ribbon of "
            "stacking fault between them.",
        ),
        "mobility-aluminium": (
            ["mobility", "dislocations"],
            "The speed rises with the stress, and heat scatters it. The two partials stay together.",
        ),
        "voids-aluminium": (
            ["shear_stress"],
            "The void first draws the dislocation in, which leaves a negative stress. The stress then rises "
            "until the dislocation breaks free, at the critical stress.",
        ),
        "lomer-dipole": (
            ["loads", "defects"],
            "The cores stand still until the shear reaches 4%, at t = 0.025. Then they run to the held "
            "sides, and the stress drops. Each keeps an island of atoms, and the continuum carries the slip.",
        ),
        "crack-silicon": (
            ["toughness", "defects"],
            "The tip stands still well past Griffith's K, since the lattice traps it. Then a bond breaks.",
        ),
        "indent-twin": (
            ["indentation", "defects"],
            "The load drops when dislocations are born. One reaches the twin boundary, the orange row of "
            "atoms, and sends a step along it to the left. The boundary goes on through the continuum.",
        ),
        "crack-boundary": (
            ["toughness", "defects"],
            "The tip is trapped well past Griffith's K, while the iron just ahead of it turns close-packed. "
            "Only then do bonds break along the boundary.",
        ),
        "punch-2d": (
            ["snapshots", "defects", "atoms"],
            "The dashed region grows ahead of the red slip lines, which reach as deep as in the fully "
            "atomistic body. What differs is mostly short sound, which the overlap absorbs.",
        ),
        "crack-adaptive-2d": (
            ["snapshots", "crack"],
            "A patch of atoms travels with the tip. Behind it the faces return to the continuum.",
        ),
        "front-1d": (
            ["front"],
            "The front and its first two peaks match the fully atomistic ones. Further back the ripples "
            "drift out of step and fade, and the continuum carries only their mean velocity.",
        ),
        "crack-2d": (
            ["defects", "crack"],
            "The crack has run on from its notch, and stayed among the atoms. Its advance is "
            "that of the fully atomistic run.",
        ),
    },
    "Energies and barriers": {
        "vacancy-jump": (
            ["path"],
            "The atom passes two triangles of neighbours, so the path has two equal saddles. The run warns "
            "of the hollow between them.",
        ),
        "peierls-iron": (
            ["barriers"],
            "Under this potential the screw rests midway, in a split core. The barrier vanishes at the "
            "Peierls stress, 1.36 GPa.",
        ),
        "bond-silicon": (
            ["barriers"],
            "At Griffith's K the two states are level, and the crack closes as readily as it opens.",
        ),
        "vacancy-at-edge": (
            ["binding", "stacking_faults"],
            "The vacancy is bound most at the two partials, on their squeezed side. The curve's hollow is "
            "the stacking fault between them.",
        ),
    },
    "The continuum alone": {
        "poisson": (["solution"], "The solution is smooth, although the nodes are irregular."),
        "steel-bar": (
            ["modes"],
            "Each mode is still at the held end. The frequencies stand as 1 : 3 : 5 : 7 : 9.",
        ),
        "cantilever": (
            ["stress"],
            "The bending stress is tensile above and compressive below. The shear stress is a parabola "
            "across the depth.",
        ),
        "plate-with-hole": (
            ["stress"],
            "In this quarter of the plate, the stress at the top of the hole is three times that applied.",
        ),
    },
}
COMPARED = {*CASES["Waves"], "punch-2d", "crack-adaptive-2d", "front-1d", "crack-2d"} - {
    "copper-into-nickel",
    "slow-pull",
    "thermal-2d",
}


def draw(name: str, folder: Path, figures: list[str]) -> None:
    if (folder / "summary.json").exists():
        redraw(folder)
    else:
        bridging.run(name, folder, reference=name in COMPARED, force=True)
    for figure in figures:
        image = Image.open(folder / f"{figure}.png").convert("RGB")
        image.thumbnail((1100, 900))
        palette = image.quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=2, dither=Image.Dither.NONE)
        palette.save(DOCS / "images" / f"{name}-{figure}.png", optimize=True)


def main(runs: Path, chosen: list[str]) -> None:
    lines = ["# Gallery", "", "`bridging run NAME` draws these and more; `--animate` adds a GIF."]
    lines += [f"Some cases take their potential from LAMMPS, which `{INSTALL_LAMMPS}` installs."]
    for heading, cases in CASES.items():
        lines += ["", f"## {heading}"]
        for name, (figures, remark) in cases.items():
            if name in chosen or not chosen:
                draw(name, runs / name, figures)
            command = name + " --reference" * (name in COMPARED)
            lines += [
                "",
                f"### {title_of(builtin_cases()[name])}",
                "",
                f"`bridging run {command}`" + " (needs LAMMPS)" * needs_lammps(builtin_cases()[name]),
                "",
                remark,
                "",
            ]
            lines += [f"![{name}: {figure}](images/{name}-{figure}.png)" for figure in figures]
    (DOCS / "gallery.md").write_text("\n".join(lines) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "out/gallery"), sys.argv[2:])
