"""LAMMPS's text dumps, styles `atom` and `custom`."""

from collections.abc import Iterator, Mapping
from typing import Any, TextIO

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Floats
from _groundwork.source import FilePath, Source, is_filled, is_numeric, lines_of, quoted
from atomistic.io._rows import write_rows
from atomistic.io.cell import Cell, padded, right_handed, solid_box
from atomistic.io.frame import Contents, Frame, Wishes, checked_columns
from atomistic.structure.atoms import Atoms
from atomistic.structure.box import Box
from atomistic.structure.units import LAMMPS_UNITS

_WHOLE = {"id", "type", "mol", "proc", "ix", "iy", "iz"}
_ITEMS = {"UNITS", "TIME", "TIMESTEP", "NUMBER OF ATOMS", "BOX BOUNDS", "ATOMS"}
_OWN_COLUMNS = ["id", "type", "mol", "mass", "x", "y"]
_WORDS = {"element", "typelabel"}
_POSITIONS = ("xu yu zu", "x y z", "xsu ysu zsu", "xs ys zs")  # u: unwrapped; s: as a fraction of the box


def write_dump(
    stream: TextIO,
    atoms: Atoms,
    columns: Mapping[str, ArrayLike] | None = None,
    info: Mapping[str, Any] | None = None,
    *,
    first: bool | None = None,
) -> None:
    """Write one frame, wrapped and with image flags. Of `info`, a dump holds `step` and `time`.

    Only a file's `first` frame states the units. By default it is the first if the stream is at its start.
    """
    info = info or {}
    box = right_handed(solid_box(atoms))
    positions = padded(atoms.positions)
    axes = "xyz"[: max(atoms.dimension, 2)]
    table = {"id": atoms.ids, "type": atoms.types, "mol": atoms.molecules, "mass": atoms.masses}
    vectors = {"": box.wrap(positions), "i": box.images(positions), "v": padded(atoms.velocities)}
    further = checked_columns(atoms, columns)
    if "forces" in further:
        vectors["f"] = further.pop("forces")
    for prefix, values in vectors.items():
        table |= {prefix + axis: values[:, index] for index, axis in enumerate(axes)}
    for name, column in further.items():
        values = column.astype(int) if column.dtype == bool else column
        table |= (
            {name: values} if values.ndim == 1 else {f"{name}[{k}]": v for k, v in enumerate(values.T, 1)}
        )
    if atoms.dimension < 3:  # ASE needs three components. That there is no iz tells of two dimensions.
        table |= {prefix + "z": values[:, 2] for prefix, values in vectors.items() if prefix != "i"}
    if first is None:
        first = not (hasattr(stream, "seekable") and stream.seekable() and stream.tell())
    if first and atoms.units.name != "reduced":  # only where it matters: older readers stumble over it
        stream.write(f"ITEM: UNITS\n{LAMMPS_UNITS[atoms.units.name]}\n")
    if "time" in info:
        stream.write(f"ITEM: TIME\n{info['time']}\n")
    stream.write(f"ITEM: TIMESTEP\n{info.get('step', 0)}\nITEM: NUMBER OF ATOMS\n{len(atoms)}\n")
    stream.write(_box_item(box))
    stream.write(f"ITEM: ATOMS {' '.join(table)}\n")
    order = np.argsort(atoms.ids)
    write_rows(stream, [column[order] for column in table.values()])


def _box_item(box: Box) -> str:
    if box.is_turned:
        form, columns = "abc origin ", [*box.edges.T, box.lo]
    elif box.is_tilted:
        below, above = _overhang(box.tilt)
        form, columns = "xy xz yz ", [box.lo + below, box.hi + above, box.tilt]
    else:
        form, columns = "", [box.lo, box.hi]
    flags = " ".join("pp" if flag else "ff" for flag in box.periodic)
    lines = (" ".join(map(str, row)) + "\n" for row in zip(*columns, strict=True))
    return f"ITEM: BOX BOUNDS {form}{flags}\n" + "".join(lines)


def _overhang(tilt: Floats) -> tuple[Floats, Floats]:
    """Return how far a tilted box reaches below its lo and above its hi: a dump gives those bounds."""
    xy, xz, yz = tilt
    corners = np.array([[0, 0, 0], [xy, 0, 0], [xz, yz, 0], [xy + xz, yz, 0]])
    return corners.min(axis=0), corners.max(axis=0)


def split_dump(path: FilePath) -> Iterator[tuple[Source, str | None]]:
    """Yield the lines of each frame, unparsed, with the units, which LAMMPS states only once."""
    source, has_atoms, units, previous = Source(str(path), []), False, None, ""
    for row, line in enumerate(lines_of(path)):
        if "ITEM:" in line and is_filled(line):
            if has_atoms:
                yield source, units
                source = Source(str(path), [], row)
            has_atoms = line.split()[1:2] == ["ATOMS"]
        elif "UNITS" in previous and is_filled(line):
            units = line.strip()
        previous = line if is_filled(line) else previous
        source.lines.append(line)
    yield source, units


def parse_dump(part: tuple[Source, str | None], wishes: Wishes) -> Frame:
    source, units = part
    items = _items(source)
    info: dict[str, Any] = {"units": units} if units else {}

    def single(name: str) -> tuple[int, str, str]:
        at, rows = items[name]
        if len(rows) != 1 or len(source.words(rows[0])) != 1:
            raise source.error(at, f"one number must follow ITEM: {name}.")
        return rows[0], source.words(rows[0])[0], name

    if "TIMESTEP" in items:
        info["step"] = source.whole(*single("TIMESTEP"))
    if "TIME" in items:
        info["time"] = source.real(*single("TIME"))
    count = source.whole(*single("NUMBER OF ATOMS"), least=0)
    cell = _cell(source, *items["BOX BOUNDS"])
    at, rows = items["ATOMS"]
    if len(rows) != count:
        raise source.error(
            rows[-1] if rows else at,
            f"the frame ends after {len(rows)} atoms, not {count}. Copy or write the file again in full.",
        )
    table = _read_columns(source, at, rows)

    def take(names: str, needed: int) -> np.ndarray | None:
        present = [name for name in names.split() if name in table]
        if present[:needed] != names.split()[:needed]:
            if present:
                source.warn(f"it has {' '.join(present)} but not all of {names}, so they are left out.")
            return None
        return padded(np.stack([table.pop(name) for name in present], axis=1))

    names = next((names for names in _POSITIONS if set(names.split()[:2]) <= set(table)), None)
    if names is None:
        raise source.error(at, "the dump holds no positions. Dump x y z, xu yu zu or xs ys zs.")
    if names.split()[2] not in table:
        if wishes.dimension == 3:
            raise source.error(at, "the dump holds no z. Dump it too, or set the dimension to 2.")
        info["dimension"] = 2
    is_own = list(table)[: len(_OWN_COLUMNS)] == _OWN_COLUMNS
    is_flat = is_own and "iy" in table and "iz" not in table and not np.any(table.get("z", 0))
    if is_own:
        source.expect_line_end()
    if is_flat:
        info["dimension"] = 2
    needed = wishes.dimension or info.get("dimension", 3)
    positions = take(names, needed)
    images = take("ix iy iz", 2 if is_flat else needed)
    assert positions is not None
    if "s" in names:
        positions = cell.origin + positions @ cell.edges
    contents = Contents(source, rows, positions, cell, None if "u" in names else images, info=info)
    contents.velocities, contents.masses = take("vx vy vz", needed), table.pop("mass", None)
    contents.ids, contents.molecules = table.pop("id", None), table.pop("mol", None)
    contents.species = table.pop("typelabel" if "typelabel" in table else "element", None)
    if (types := table.pop("type", None)) is not None:
        if types.dtype != object:
            contents.types = types
        elif contents.species is None:
            contents.species = types
        else:
            table["type"] = types
    if (forces := take("fx fy fz", needed)) is not None:
        table["forces"] = forces
    contents.columns = table
    return contents.frame(wishes)


def _items(source: Source) -> dict[str, tuple[int, list[int]]]:
    """Return each item's own row and the rows below it."""
    items: dict[str, tuple[int, list[int]]] = {}
    below: list[int] = []
    for row in source.filled_rows():
        if "ITEM:" not in source.lines[row]:
            below.append(row)
            continue
        title = " ".join(source.words(row)[1:])
        if title.startswith(("ENTRIES", "NUMBER OF ENTRIES")):
            raise source.error(row, "this is a dump of style local, with no atoms. Use dump atom or custom.")
        name = next((name for name in ("BOX BOUNDS", "ATOMS") if title.startswith(name)), title)
        if name in items:
            raise source.error(row, "a frame begins before the last has its atoms. Write the file again.")
        below = []
        items[name] = row, below
    for name in ("NUMBER OF ATOMS", "BOX BOUNDS", "ATOMS"):
        if name not in items:
            raise source.error(
                len(source.lines) - 1,
                f"the frame ends with no 'ITEM: {name}'. Copy or write it again in full.",
            )
    for name in items.keys() - _ITEMS:
        source.warn(f"its item {quoted(name)} is left out.")
    return items


def _read_columns(source: Source, at: int, rows: list[int]) -> dict[str, np.ndarray]:
    names = source.words(at)[2:]
    if not names:
        raise source.error(
            at, f"{quoted(source.lines[at])} names no columns. Add them, as in: id type x y z."
        )
    if repeated := [name for index, name in enumerate(names) if name in names[:index]]:
        source.warn(f"it has several columns {quoted(repeated[0])}, and all but the last are left out.")
    kinds = {name: int if name in _WHOLE else str if name in _WORDS else float for name in names}
    for name, word in zip(names, source.words(rows[0]) if rows else [], strict=False):
        if name == "type" and not is_numeric(word):  # dump_modify types labels
            kinds[name] = str
    return dict(zip(names, source.table(rows, [(name, kinds[name]) for name in names]), strict=True))


def _cell(source: Source, at: int, rows: list[int]) -> Cell:
    words = source.words(at)[3:]
    if len(rows) != 3:
        raise source.error(at, f"three lines must follow ITEM: BOX BOUNDS, not {len(rows)}.")
    flags = [word for word in words if len(word) == 2 and set(word) <= set("pfsm")]
    if len(flags) != len(words) - 2 * ("abc" in words) - 3 * ("xy" in words) or len(flags) not in (0, 3):
        raise source.error(at, f"{quoted(' '.join(words))} is not like 'pp pp ff' or 'xy xz yz pp pp ff'.")
    periodic = np.array([flag == "pp" for flag in flags] or [True] * 3)
    if "abc" in words:
        *edges, origin = source.table(rows, [("an edge", float)] * 3 + [("the origin", float)])
        return Cell(origin, np.stack(edges, axis=1), periodic, at, assumed=not flags)
    lo, hi, *rest = source.table(rows, [("lo", float), ("hi", float)] + [("tilt", float)] * ("xy" in words))
    tilt = rest[0] if rest else np.zeros(3)
    below, above = _overhang(tilt)
    matrix = np.diag((hi - above) - (lo - below))
    if matrix.min() < 0:
        raise source.error(at, "the box is empty. Set each hi above its lo.")
    matrix[np.tril_indices(3, -1)] = tilt
    return Cell(lo - below, matrix, periodic, at, assumed=not flags)
