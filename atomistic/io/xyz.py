"""XYZ and extended XYZ: a count, a header line, and a line for each atom."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, TextIO

import numpy as np
from numpy.typing import ArrayLike

from _groundwork.arrays import Floats
from _groundwork.source import Column, FilePath, Source, is_filled, is_numeric, lines_of, quoted
from atomistic.io._rows import write_rows
from atomistic.io._xyz_header import FLAGS, format_header, parse_header, states
from atomistic.io.cell import Cell, padded, solid_box
from atomistic.io.frame import NOISE_KEY, Contents, Frame, Wishes, checked_columns
from atomistic.structure.atoms import Atoms
from atomistic.structure.elements import ASE_VELOCITY, ATOMIC_WEIGHTS, element_symbol

_LETTERS = {"f": "R", "i": "I", "u": "I", "b": "L"}
_KINDS = {"R": float, "I": int, "S": str, "L": str}
_HEADER = 1  # its row in a frame
_KEYS = ("lattice", "origin", "pbc", "properties", "units", "dimension")


def write_xyz(
    stream: TextIO,
    atoms: Atoms,
    columns: Mapping[str, ArrayLike] | None = None,
    info: Mapping[str, Any] | None = None,
    *,
    wrap: bool = False,
) -> None:
    """Write one frame of extended XYZ, in order of id, with every digit.

    `columns` are further arrays (n,) or (n, k), such as `forces`; `info` goes into the header. With `wrap`,
    positions are moved into the box, and the column `image` counts the periods that were taken off.
    """
    own: dict[str, np.ndarray] = {
        "species": species_of(atoms),
        "pos": padded(atoms.positions),
        "velo": padded(atoms.velocities),
        "id": atoms.ids,
        "type": atoms.types,
        "masses": atoms.masses,
    }
    if atoms.molecules.any():
        own["molecule"] = atoms.molecules
    if wrap and atoms.box is not None and atoms.box.periodic.any():
        own["pos"] = padded(atoms.box.wrap(atoms.positions))
        own["image"] = padded(atoms.box.images(atoms.positions))
    if (atoms.types != atoms.types[:1]).any() and (own["species"] == "X").any():
        own = {"type": atoms.types} | own  # OVITO tells types by whichever of the two comes first
    table = own | checked_columns(atoms, columns)
    table |= {name: column for name, column in _for_viewers(atoms, table).items() if name not in table}
    properties = ":".join(
        f"{name}:{_LETTERS.get(column.dtype.kind, 'S')}:{column.shape[1] if column.ndim == 2 else 1}"
        for name, column in table.items()
    )
    box = solid_box(atoms)
    cell = {} if atoms.box is None else {"Lattice": box.edges, "Origin": box.lo}
    state = {**cell, "pbc": box.periodic, "dimension": atoms.dimension, "units": atoms.units.name}
    state |= {NOISE_KEY: atoms._noisy_steps} if atoms._noisy_steps else {}
    rest = {key: value for key, value in (info or {}).items() if key not in state}
    stream.write(f"{len(atoms)}\nProperties={properties} {format_header(state | rest)}\n")
    order = slice(None) if (np.diff(atoms.ids) > 0).all() else np.argsort(atoms.ids)
    write_rows(stream, [column[order] for column in table.values()])


def _for_viewers(atoms: Atoms, table: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return the columns that ASE and OVITO know under other names than ours."""
    columns: dict[str, np.ndarray] = {}
    if atoms.fixed.any():
        is_whole = np.array_equal(atoms.fixed.any(axis=1), atoms.fixed.all(axis=1))
        columns["move_mask"] = ~atoms.fixed[:, 0] if is_whole else ~padded(atoms.fixed)
    unit = ASE_VELOCITY if atoms.units.name == "metal" else 1.0
    columns["momenta"] = padded(atoms.velocities * (atoms.masses / unit)[:, None])
    if "image" in table:
        columns["map_shift"] = table["image"]
    return columns | {"mass": atoms.masses}


def species_of(atoms: Atoms) -> np.ndarray:
    """Return each atom's element (n,), and X for a type that is none, since ASE refuses other names."""
    species = np.full(len(atoms), "X", "U2")
    for kind, name in atoms.type_names.items():
        if name in ATOMIC_WEIGHTS:
            species[atoms.types == kind] = name
    return species


def split_xyz(path: FilePath) -> Iterator[Source]:
    """Yield the lines of each frame, unparsed."""
    lines = enumerate(lines_of(path))
    for start, line in lines:
        if not is_filled(line):
            continue
        source = Source(str(path), [line], start)
        words = source.words(0)
        if not words or not is_numeric(words[0]) or any(map(is_numeric, words[1:])):
            raise source.error(
                0,
                f"expected a frame's number of atoms and found {quoted(line)}."
                + (" Check the count of the frame above." if start else ""),
            )
        count = source.whole(0, words[0], "the number of atoms", least=0)
        found = -1  # the header comes first, and may be blank
        for _, line in lines:
            source.lines.append(line)
            found += found < 0 or is_filled(line)
            # Below a blank line or a comment, the true header would pass for an atom.
            if found == 1 and not is_filled(source.lines[_HEADER]) and "properties=" in line.lower():
                source.lines[_HEADER], source.lines[-1], found = line, "", 0
            if found == count:
                break
        if found < count:
            raise source.truncated(f"after {max(found, 0)} of the frame's {count} atoms")
        yield source


def parse_xyz(source: Source, wishes: Wishes) -> Frame:
    info = _header(source)
    rows = source.filled_rows(_HEADER + 1)
    table = _read_columns(source, rows, info.pop("properties", None))

    misfits: set[str] = set()

    def take(kinds: str, width: int, *names: str) -> np.ndarray | None:
        for name in table:
            if name.lower() in names:
                if table[name].dtype.kind in kinds and table[name].shape[1:] == (width,) * (width > 1):
                    return table.pop(name)
                misfits.add(name)
        return None

    positions = take("fi", 3, "pos", "positions")
    if positions is None:
        raise source.error(_HEADER, "Properties names no positions. Add pos:R:3.")
    contents = Contents(source, rows, positions.astype(float), _cell(source, info), info=info)
    contents.species = take("O", 1, "species", "element")
    contents.types = take("i", 1, "type", "atom_types")
    if contents.species is None and contents.types is None:
        contents.species = take("O", 1, "type", "atom_types")
        if (numbers := take("i", 1, "z", "numbers")) is not None:
            contents.species = np.vectorize(element_symbol, otypes=[object])(numbers)
    contents.velocities = take("fi", 3, "velo", "vel", "velocity", "velocities")
    contents.masses = take("fi", 1, "masses")
    if (masses := take("fi", 1, "mass")) is not None:
        if contents.masses is None:
            contents.masses = masses
        elif not np.allclose(masses, contents.masses, rtol=1e-6, atol=0):
            source.warn("its column 'mass' differs from 'masses', and is left out.")
    contents.ids = take("i", 1, "id")
    contents.molecules = take("i", 1, "molecule", "mol")
    contents.images = take("i", 3, "image")
    if contents.images is not None:
        take("i", 3, "map_shift")
    if (momenta := take("f", 3, "momenta")) is not None:
        contents.velocities = _from_momenta(contents, momenta, wishes)
    if "move_mask" in table:
        contents.fixed = _fixed(source, table["move_mask"])
    for name in sorted(misfits & table.keys()):
        source.warn(f"its column {quoted(name)} is left out: it has not the type or width of that name.")
    if "dimension" in info and "units" in info and masses is None:  # else the last column is a spare one
        source.expect_line_end()
    contents.columns = table
    return contents.frame(wishes)


def _header(source: Source) -> dict[str, Any]:
    """Return the second line's values. In plain XYZ it is a free comment, which may hold any word."""
    line = source.lines[_HEADER]
    info = parse_header(line) if "=" in line else {"title": line.strip()}
    for key in list(info):
        if key.lower() in _KEYS:
            value = info.pop(key)
            if states(line, key.lower()):
                info[key.lower()] = value
    has_columns = ":" in str(info.get("properties"))
    has_cell = re.search(r"""(?i)\blattice\s*=\s*(["'{[]\W*[-+.\d]|[-+.\d]\S*(\s+[-+.\d]\S*){2})""", line)
    if not has_columns and not has_cell:
        fits = {
            "pbc": not np.any(info.get("pbc")) or np.size(info["pbc"]) == 3,
            "dimension": str(info.get("dimension")) in ("1", "2", "3"),
            "units": not re.match(r"(?i)(a|å|ang\w*|ång\w*)\b", str(info.get("units"))),
        }
        for key in [key for key in _KEYS if key in info and not fits.get(key)]:
            del info[key]
            if key in ("lattice", "pbc"):
                source.warn(f"its second line has '{key}=' but no cell, and is taken as a comment.")
    return info


def _fixed(source: Source, mask: np.ndarray) -> np.ndarray:
    """ASE's `move_mask` is true for an atom, or a component, that is free."""
    if mask.dtype.kind not in "bi" or mask.shape[1:] not in ((), (3,)):
        raise source.error(_HEADER, "move_mask needs one flag or three. Declare it as move_mask:L:1 or L:3.")
    return np.broadcast_to((mask == 0).T, (3, len(mask))).T


def _from_momenta(contents: Contents, momenta: Floats, wishes: Wishes) -> Floats:
    """ASE saves momenta in place of velocities, in its own unit of time."""
    masses = contents.masses
    if masses is None:
        species = np.full(len(momenta), "X") if contents.species is None else contents.species
        masses = np.vectorize(lambda name: ATOMIC_WEIGHTS.get(name, 1.0), otypes=[float])(species)
    stated = contents.velocities
    own_units = contents.info.get("units")
    units = wishes.units if stated is None or own_units is None else None
    unit = ASE_VELOCITY if (units or str(own_units)) == "metal" else 1.0
    with np.errstate(all="ignore"):  # a mass of zero is refused later, by name
        if stated is not None:
            # ASE rounds to eight decimals, and leaves a column that it does not know as it was.
            slack = 1e-7 * (1 + masses[:, None])
            if np.all(np.abs(stated * masses[:, None] / unit - momenta) <= slack + 1e-6 * np.abs(momenta)):
                return stated
            contents.source.warn("its velocities differ from its momenta, and are left out.")
        return momenta / masses[:, None] * unit


def _read_columns(source: Source, rows: list[int], properties: Any) -> dict[str, np.ndarray]:
    found = len(source.words(rows[0])) if rows else 4
    if properties is None:
        properties = "pos:R:3" if found == 3 else "species:S:1:pos:R:3"
        if found > 4:
            source.warn(
                "its columns after x, y and z have no names, and are left out. Name them in Properties=."
            )
            properties += f":unnamed:S:{found - 4}"
    entry = r"[^:]+:[RISLrisl]:[1-9][0-9]{0,3}"
    if not re.fullmatch(f"{entry}(:{entry})*", str(properties)):
        raise source.error(_HEADER, f"Properties={quoted(str(properties))} is not like species:S:1:pos:R:3.")
    parts = properties.split(":")
    layout = list(zip(parts[::3], map(str.upper, parts[1::3]), map(int, parts[2::3]), strict=True))
    columns: list[Column] = [(name, _KINDS[letter]) for name, letter, width in layout for _ in range(width)]
    arrays = iter(source.table(rows, columns))
    table = {}
    for name, letter, width in layout:
        column = next(arrays) if width == 1 else np.stack([next(arrays) for _ in range(width)], axis=1)
        if letter == "L":
            column = _flags(source, rows, name, column)
        if name in table:
            raise source.error(_HEADER, f"Properties names {quoted(name)} twice. Rename one.")
        table[name] = column
    return table


def _flags(source: Source, rows: list[int], name: str, words: np.ndarray) -> np.ndarray:
    known = FLAGS | {"1": True, "0": False}
    flags = np.vectorize(lambda word: known.get(word.lower().strip("."), -1), otypes=[int])(words)
    for place in np.argwhere(flags < 0):
        raise source.error(rows[place[0]], f"{name} must be T or F, not {quoted(words[tuple(place)])}.")
    return flags == 1


def _cell(source: Source, info: dict[str, Any]) -> Cell | None:
    def numbers(key: str, count: int, default: ArrayLike) -> Floats:
        value = info.pop(key, default)
        array = np.ravel(value) if isinstance(value, np.ndarray | int | float) else np.empty(0)
        if key == "pbc" and array.size == 1:
            array = array.repeat(3)
        if array.size != count or not np.isfinite(array).all():
            comma = re.search(rf'(?i){key}\s*=\s*"[^"]*\d,\d', source.lines[_HEADER])
            cure = "Write a point for each decimal comma." if comma else "Put them in double quotes."
            raise source.error(_HEADER, f"{key} needs {count} values. {cure}")
        return array.astype(float)

    if lengths := re.fullmatch(
        r"\s*cell:\s*(\S+)\s+(\S+)\s+(\S+)\s*", source.lines[_HEADER]
    ):  # Lumol's header
        info["lattice"] = np.diag([source.positive(_HEADER, word, "the cell") for word in lengths.groups()])
    if "lattice" not in info:
        if numbers("pbc", 3, False).any():
            raise source.error(
                _HEADER, "pbc says periodic, but there is no Lattice. Add one, or set pbc to F."
            )
        return None
    edges = numbers("lattice", 9, 0.0).reshape(3, 3)
    assumed = "pbc" not in info
    return Cell(numbers("origin", 3, np.zeros(3)), edges, numbers("pbc", 3, True) != 0, _HEADER, assumed)
