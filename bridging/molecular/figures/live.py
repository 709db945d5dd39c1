"""Drawing atoms or a simulation that a script holds."""

import numpy as np
from matplotlib.figure import Figure

import atomistic as md
from _groundwork.arrays import Floats
from atomistic.io import Frame
from bridging.molecular.figures.scene import Scene, Setting
from bridging.style import titled


def figure_of(thing: object, title: str) -> Figure | None:
    if isinstance(thing, md.Simulation):
        terms = {term.name: vars(term) for term in thing.force_field.terms}
        return _figure(Frame(thing.atoms), terms, f"t = {thing.time:.4g}", title)
    frame = Frame(thing) if isinstance(thing, md.Atoms) else thing
    return _figure(frame, {}, "", title) if isinstance(frame, Frame) else None


def displaced(atoms: md.Atoms, displacements: Floats, time: float, title: str) -> Figure:
    """Draw a crystal's atoms, coloured by how far they have moved."""
    return _figure(Frame(atoms, {"disp": displacements}), {}, f"t = {time:.4g}", title)


def _figure(frame: Frame, terms: dict[str, dict], moment: str, title: str) -> Figure:
    from scipy.spatial import KDTree

    atoms = frame.atoms
    nearest = KDTree(atoms.positions).query(atoms.positions[:1000], k=2)[0][:, 1]
    spacing = float(np.median(nearest)) if len(atoms) > 1 else None
    setting = Setting(atoms.units.name, terms, atoms.bonds.members, spacing, by_displacement=True)
    figure = titled(title, (6.0, 5.8))
    # In open space the view must hold the outer atoms whole, not only their centres.
    x, rim = atoms.positions, 0.6 * (spacing or 0.0)
    scene = Scene(setting, [frame], None if atoms.box else np.concatenate([x - rim, x + rim]))
    scene.atoms(figure.subplots(), frame, moment)
    scene.legend(figure, frame)
    return figure
