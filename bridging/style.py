"""What all figures share."""

import io
import textwrap
import warnings
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from bridging.output.folder import Folder
from bridging.terminal import printable

# Okabe and Ito's colours, which stay distinct to colour-blind readers.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"
COLOURS = [BLUE, ORANGE, GREEN, RED, PURPLE, SKY]

STYLE: dict[Any, Any] = {
    "axes.prop_cycle": f"cycler(color={[colour[1:] for colour in COLOURS]})",
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": "medium",
    "axes.titley": 1.0,  # a fixed height spares matplotlib a pass over all the labels
    "axes.formatter.limits": (-3, 5),
    "figure.dpi": 110,
    "legend.frameon": False,
    "text.hinting": "no_hinting",
    "text.usetex": False,
}

GPA = 160.21766  # in one eV/Å³

_UNITS = {
    "metal": {"length": "Å", "time": "ps", "energy": "eV", "velocity": "Å/ps", "force": "eV/Å"}
    | {"temperature": "K", "pressure": "bar", "stress": "eV/Å³", "number density": "atoms/Å³"},
    "real": {"length": "Å", "time": "fs", "energy": "kcal/mol", "velocity": "Å/fs", "force": "kcal/mol/Å"}
    | {"temperature": "K", "pressure": "atm", "stress": "kcal/mol/Å³", "number density": "atoms/Å³"},
    "si": {"length": "m", "time": "s", "energy": "J", "velocity": "m/s", "force": "N"}
    | {"temperature": "K", "pressure": "Pa", "stress": "Pa", "number density": "atoms/m³"},
}


def label(name: str, quantity: str, units: str) -> str:
    """Return an axis label with its unit, as in `label("x", "length", "metal")`."""
    if not units:  # a script's continuum has none
        return name
    return f"{name} ({_UNITS[units][quantity] if units in _UNITS else 'reduced units'})"


def time_label(case: dict[str, Any]) -> str:
    if case["run"]["kind"] == "quasi-static":
        return "load parameter t"
    return label("time", "time", case.get("units", "reduced"))


def time_unit(case: dict[str, Any]) -> str:
    """Return what follows a number in "t = 2 ps". A load parameter and reduced units have nothing."""
    units = case.get("units", "reduced")
    return f" {_UNITS[units]['time']}" if units in _UNITS and case["run"]["kind"] == "dynamic" else ""


class _Shown(Figure):
    """A notebook shows a plain figure only once pyplot has been set up. This one shows itself."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def titled(title: str, size: tuple[float, float] = (7.5, 4.5), layout: Any = "constrained") -> Figure:
    """Return a figure headed by a case's title, which stays text whatever it holds."""
    figure = _Shown(figsize=size, layout=layout)
    heading = textwrap.fill(printable(title), width=int(11 * size[0]), max_lines=2)
    figure.suptitle(heading, parse_math=False, fontsize="medium", fontweight="bold")
    return figure


def save(figure: Figure, folder: Folder, name: str) -> Path:
    with folder.whole(name) as path, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(path, pil_kwargs={"compress_level": 1})
    return folder.root / name
