"""Figures of a body's grains: where they lie, and how much of the motion each one has."""

from collections.abc import Iterator

import numpy as np
from matplotlib.collections import EllipseCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from _groundwork.arrays import Floats, Ints
from bridging.output.frames import FINAL_ATOMS, GRAINS
from bridging.results import Results
from bridging.style import COLOURS, label, titled

_CLOSE_UP = 14  # spacings, half across
_FLATTEST = 0.15  # a more slender body is stretched across


def figures(results: Results) -> Iterator[tuple[str, Figure]]:
    if results.case.get("grain") and (
        (results.folder / FINAL_ATOMS).exists() or results.case["output"].get("frames")
    ):
        yield "grains", _map(results)
    if (results.folder / GRAINS).exists() and len(results.table(GRAINS)["time"]) > 1:
        yield "grain_energies", _energies(results)


def _names(results: Results) -> list[str]:
    """Return each crystal's name, with what it is made of, if the case says."""
    tables = [results.case["atoms"], *results.case["grain"]]
    keys = ["host crystal", *(f"grain {k}" for k in range(len(tables) - 1))]
    matter = [table.get("element") or "-".join(table.get("composition", ())) for table in tables]
    return [f"{key}: {own}" if own else key for key, own in zip(keys, matter, strict=True)]


def _map(results: Results) -> Figure:
    from scipy.spatial import KDTree

    frame = results.atoms(0 if results.case["output"].get("frames") else None)
    d = frame.atoms.dimension
    sites = np.pad(frame.atoms.positions - frame.columns["disp"][:, :d], ((0, 0), (0, 3 - d)))
    grains = frame.columns["grain"].astype(int)
    spacing = float(np.median(KDTree(sites).query(sites[::17], k=2)[0][:, 1]))
    nodes, of_nodes = np.zeros((0, 3)), np.zeros(0, dtype=int)
    if results.kind == "coupled":
        nodes, _, fields = results.nodes(0 if results.node_frames() else None)
        of_nodes = fields["grain"].astype(int)
    every, of_all = np.vstack([sites, nodes]), np.append(grains, of_nodes)
    seen = _telling_axes(every, of_all)
    focus = _at_an_interface(sites, grains)
    (depth,) = {0, 1, 2} - set(seen)
    in_layer = np.abs(sites[:, depth] - focus[depth]) < spacing
    from_layer = np.abs(nodes[:, depth] - focus[depth])
    in_plane = from_layer < from_layer.min(initial=np.inf) + 1e-6 * spacing
    colours = np.array(COLOURS)

    sides = np.ptp(every[:, seen], axis=0) + spacing
    is_flat = sides[1] < 0.4 * sides[0]
    figure = titled(
        f"{results.title}: the grains at rest".removeprefix(": "),
        (8.5, 4.5 if sides[1] < 4 * spacing else 6.5) if is_flat else (11.5, 5.6),
    )
    whole, near = figure.subplots(2, 1) if is_flat else figure.subplots(1, 2)
    for axes, size in ((whole, 1.1), (near, 0.6)):
        style = {"marker": "s", "facecolors": "none", "edgecolors": colours[of_nodes[in_plane] % 6]}
        axes.scatter(*nodes[in_plane][:, seen].T, 9 if axes is whole else 40, linewidths=0.7, **style)
        points, tints = sites[in_layer][:, seen], colours[grains[in_layer] % 6]
        place = {"offsets": points, "offset_transform": axes.transData}
        axes.add_collection(
            EllipseCollection(size * spacing, size * spacing, 0, units="x", facecolors=tints, **place)
        )
        axes.update_datalim(points)
        names = (label("xyz"[axis], "length", results.units) for axis in seen)
        axes.set(**dict(zip(("xlabel", "ylabel"), names, strict=True)))
    half = np.minimum(_CLOSE_UP * spacing, sides / 2 + spacing)
    lo = np.clip(
        focus[seen] - half,
        every[:, seen].min(0) - 2 * spacing,
        every[:, seen].max(0) + 2 * spacing - 2 * half,
    )
    whole.autoscale_view()
    whole.add_patch(Rectangle(tuple(lo), *(2 * half), fill=False, edgecolor="black", zorder=3))
    whole.set(aspect="auto" if sides[1] < _FLATTEST * sides[0] else 1, title="the whole body", ymargin=0.1)
    near.set(
        xlim=(lo[0], lo[0] + 2 * half[0]),
        ylim=(lo[1], lo[1] + 2 * half[1]),
        aspect=1,
        title="the black frame",
    )
    dots = [
        Line2D([], [], linestyle="", marker="o", color=colours[k % 6], label=name)
        for k, name in enumerate(_names(results))
    ]
    if len(nodes):
        dots.append(
            Line2D(
                [],
                [],
                linestyle="",
                marker="s",
                color="0.3",
                fillstyle="none",
                label="nodes of the continuum",
            )
        )
    figure.legend(handles=dots, loc="outside lower center", ncols=4)
    return figure


def _telling_axes(points: Floats, grains: Ints) -> list[int]:
    """Return x and y, unless the grains differ only along z."""
    middles = np.array([points[grains == grain].mean(axis=0) for grain in np.unique(grains)])
    apart = np.ptp(middles, axis=0) / (np.ptp(points, axis=0) + 1e-300)
    return [0, 2] if apart[2] > 0.2 > apart[:2].max() else [0, 1]


def _at_an_interface(sites: Floats, grains: Ints) -> Floats:
    """Return the site at an interface that is nearest to the atoms' middle, or else that middle."""
    from scipy.spatial import KDTree

    middle, is_first = sites.mean(axis=0), grains == grains[0]
    if is_first.all():
        return middle
    gaps = KDTree(sites[~is_first]).query(sites[is_first])[0]
    beside = sites[is_first][gaps < 1.3 * gaps.min()]
    return beside[np.linalg.norm(beside - middle, axis=1).argmin()]


def _energies(results: Results) -> Figure:
    figure = titled(results.title)
    axes = figure.subplots()
    table = results.table(GRAINS)
    reference = results.reference
    twin = reference.table(GRAINS) if reference and (reference.folder / GRAINS).exists() else None
    for column, name in zip(list(table)[2:], _names(results), strict=True):
        axes.plot(table["time"], table[column], label=name)
    for column in list(twin or ())[2:]:
        axes.plot(twin["time"], twin[column], ":", color="black")  # type: ignore[index]
    if twin:
        axes.plot([], [], ":", color="black", label="fully atomistic")
    axes.set(
        xlabel=label("time", "time", results.units), ylabel=label("kinetic energy", "energy", results.units)
    )
    axes.legend()
    return figure
