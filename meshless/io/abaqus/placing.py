"""Where nodes lie: local systems of coordinates, and the moves and turns of instances."""

import numpy as np

from _groundwork.arrays import Floats
from meshless.io.abaqus.deck import Keyword, Line


def from_system(points: Floats, keyword: Keyword, system: Keyword | None) -> Floats:
    """Return the points (n, 3) of a `*Node`, given in the axes of the last `*System`."""
    kind = keyword.options.get("system", "R").upper()
    if kind == "C":
        radii, angles, heights = points.T
        angles = np.radians(angles)
        points = np.column_stack([radii * np.cos(angles), radii * np.sin(angles), heights])
    elif kind != "R":
        raise keyword.line.fault(f"system={kind} is not read. Give rectangular or cylindrical coordinates.")
    if system is None or not system.data:
        return points
    first, *more = system.data
    origin, on_x = np.reshape(first.reals(first.fields(), 6), (2, 3))
    if len(first.fields()) <= 3:
        return points + origin
    if more:
        x = _unit(on_x - origin, first)
        z = _unit(np.cross(x, more[0].reals(more[0].fields(), 3) - origin), more[0])
    else:
        x = _unit((on_x - origin) * [1, 1, 0], first)
        z = np.array([0.0, 0.0, 1.0])
    return origin + points @ np.array([x, np.cross(z, x), z])


def placed(points: Floats, instance: Keyword) -> Floats:
    """Return a part's points (n, 3) moved by an `*Instance`'s first line, and then turned by its second."""
    lines = instance.data
    for line, most in zip(lines, (3, 7, 0), strict=False):
        if line.text.strip(", ") and len(line.fields()) > most:
            raise line.fault(
                "an instance takes a line of 3 numbers that moves it, and one of 7 that turns it. Mend them."
            )
    if lines:
        points = points + lines[0].reals(lines[0].fields(), 3)
    if len(lines) > 1:
        *ends, degrees = lines[1].reals(lines[1].fields(), 7)
        if len(lines[1].fields()) < 7:
            raise lines[1].fault("a turn needs two points on its axis and an angle. Give all 7 numbers.")
        if degrees:
            from scipy.spatial.transform import Rotation

            start, end = np.reshape(ends, (2, 3))
            turn = Rotation.from_rotvec(degrees * _unit(end - start, lines[1]), degrees=True)
            points = start + (points - start) @ turn.as_matrix().T
    return points


def _unit(vector: Floats, line: Line) -> Floats:
    length = np.hypot.reduce(vector)
    if not length > 0:
        raise line.fault("these points give no direction. Move them apart.")
    return vector / length
