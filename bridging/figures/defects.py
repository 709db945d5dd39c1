"""Figures of defects, for atoms alone and coupled bodies alike: load curves, structures and screw cores."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from _groundwork.arrays import Floats
from atomistic.analysis import differential_displacements
from bridging.figures import dislocations
from bridging.figures.picture import Picture
from bridging.figures.solid import defects_in_3d
from bridging.output.frames import CRACK, FINAL_ATOMS, INDENTERS, LOADS
from bridging.results import Results
from bridging.style import BLUE, GPA, GREEN, ORANGE, PURPLE, RED, SKY, label, titled

_CORE = 4.2  # spacings round a screw that its map shows


def figures(results: Results) -> Iterator[tuple[str, Figure]]:
    if (results.folder / INDENTERS).exists() and len(results.energy["time"]) > 1:
        yield "indentation", _indentation(results)
    if (results.folder / CRACK).exists() and len(np.unique(results.table(CRACK).get("intensity", []))) > 1:
        yield "toughness", _toughness(results)
    yield from dislocations.figures(results)
    has_atoms = (results.folder / FINAL_ATOMS).exists() or results.case["output"].get("frames")
    if has_atoms and results.case["output"].get("defects") and results.case["dimension"] > 1:
        picture = Picture(results, None)
        yield "defects", picture.figure()
        if not picture.is_slab and picture.is_buried_defect.any():
            yield "defects_3d", defects_in_3d(results, picture)
        if screws := _screws(results):
            yield "screw", _screw_map(results, picture, *screws[0])


def animation(results: Results) -> Iterator[Figure]:
    """Yield each frame with the zoom and the colours of the last."""
    last = Picture(results, None)
    for index, frame in enumerate(results.atom_frames()):
        yield Picture(results, index, frame).figure(like=last)


def _indentation(results: Results) -> Figure:
    figure = titled(results.title)
    axes = figure.subplots()
    names = dict.fromkeys(column[:-2] for column in list(results.table(INDENTERS))[2:])
    for name, colour in zip(names, [BLUE, GREEN, RED, PURPLE, SKY], strict=False):
        own = "coupled" if results.kind == "coupled" else "atoms"
        for run, text in ((results, own), (results.reference, "fully atomistic")):
            if run:
                style = (
                    {"color": colour, "marker": "."}
                    if run is results
                    else {"color": ORANGE, "linestyle": "--"}
                )
                axes.plot(*_load_curve(run, name), label=f"{name}, {text}", markersize=4, **style)  # type: ignore[arg-type]
    axes.set(
        xlabel=label("indenter's travel", "length", results.units),
        ylabel=label("load on the indenter", "force", results.units),
    )
    figure.legend(loc="outside lower center", ncols=4)
    return figure


def _toughness(results: Results) -> Figure:
    figure = titled(results.title)
    axes = figure.subplots()
    scale, unit = (GPA / 100, "MPa √m") if results.units == "metal" else (1.0, f"{results.units} units")
    own = "coupled" if results.kind == "coupled" else "atoms"
    for run, text, colour in ((results, own, BLUE), (results.reference, "fully atomistic", ORANGE)):
        if run:
            table = run.table(CRACK)
            axes.plot(scale * table["intensity"], table["advance"], ".-", color=colour, label=text)
    if griffith := results.summary.get("griffith_intensity"):
        axes.axvline(
            scale * griffith, color="black", linestyle=":", label="Griffith's K, from the surface energy"
        )
    if emission := results.summary.get("intensity_at_the_first_emission"):
        axes.axvline(scale * emission, color=GREEN, linestyle="--", label="the first dislocation is emitted")
    axes.set(
        xlabel=f"stress intensity K ({unit})",
        ylabel=label("advance of the furthest open bond", "length", results.units),
    )
    figure.legend(loc="outside lower center", ncols=2)
    return figure


def _load_curve(results: Results, name: str) -> tuple[Floats, Floats]:
    places, loads = results.table(INDENTERS), results.table(LOADS)
    axes = [axis for axis in "xyz" if f"{name}_{axis}" in places]
    rows = min(len(places["time"]), len(loads["time"]))
    moves = np.column_stack([places[f"{name}_{axis}"][:rows] - places[f"{name}_{axis}"][0] for axis in axes])
    furthest = moves[np.linalg.norm(moves, axis=1).argmax()]
    way = furthest / (np.linalg.norm(furthest) or 1.0)
    return moves @ way, np.column_stack([loads[f"{name}_f{axis}"][:rows] for axis in axes]) @ way


def _screws(results: Results) -> list[tuple[Floats, float]]:
    """Return the place and the Burgers vector of each dislocation that is mostly a screw."""
    places = [each["at"][:2] for each in results.case.get("defect", []) if each["kind"] == "dislocation"]
    vectors = np.array(results.summary.get("burgers_vectors", []))
    return [
        (np.array(at), abs(b[2]))
        for at, b in zip(places, vectors, strict=False)
        if len(b) == 3 and abs(b[2]) > 0.9 * np.linalg.norm(b)
    ]


def _screw_map(results: Results, picture: Picture, at: Floats, burgers: float) -> Figure:
    figure = titled(results.title, (7.0, 6.3))
    axes = figure.subplots()
    first, second, slips = differential_displacements(picture.frame.atoms, picture.sites, burgers)
    middles = (first + second) / 2
    # The core may have glided: it is where the slips are largest.
    strongest = np.abs(slips) > 0.8 * np.abs(slips).max()
    centre = middles[strongest][np.linalg.norm(middles[strongest] - at, axis=1).argmin()]
    near = np.abs(middles - centre).max(axis=1) < _CORE * picture.spacing
    arrows = (second - first)[near] * slips[near, None] / (burgers / 3) * 0.8
    axes.quiver(
        *middles[near].T,
        *arrows.T,
        pivot="middle",
        angles="xy",
        scale_units="xy",
        scale=1,
        width=0.004,
        minlength=0,
    )
    columns = np.abs(picture.sites[:, :2] - centre).max(axis=1) < (_CORE + 0.3) * picture.spacing
    heights = (picture.sites[columns, 2] / burgers + 1e-3) % 1
    dots = axes.scatter(
        picture.sites[columns, 0],
        picture.sites[columns, 1],
        70,
        heights,
        cmap="Greys",
        vmin=0,
        vmax=1,
        edgecolors="black",
    )
    figure.colorbar(dots, label="height of a column before the screw, in Burgers vectors", shrink=0.7)
    axes.set(xlabel=label("x", "length", results.units), ylabel=label("y", "length", results.units), aspect=1)
    axes.set_title("Slip along z between neighbouring columns. An arrow that fills its gap is b/3")
    return figure
