"""Reading LAMMPS data files: the box, masses, atoms, velocities and topology."""

import re
from typing import Any

import numpy as np

from _groundwork.arrays import Floats, Ints
from _groundwork.errors import InputError
from _groundwork.source import Column, Source, as_number, is_numeric, quoted
from atomistic.io.cell import Cell
from atomistic.io.frame import NOISE_KEY, Contents, Frame, Wishes
from atomistic.structure.atoms import Links
from atomistic.structure.elements import ATOMIC_WEIGHTS

LINKS = {"bonds": 2, "angles": 3, "dihedrals": 4}

# The columns between an atom's id and its position.
_STYLES = {
    "atomic": ("type",),
    "bond": ("molecule", "type"),
    "angle": ("molecule", "type"),
    "molecular": ("molecule", "type"),
    "charge": ("type", "charge"),
    "full": ("molecule", "type", "charge"),
}
_OTHER_STYLES = re.compile(
    "amoeba|apip|body|bpm|dielectric|dipole|[emt]?dpd|electron|ellipsoid|hybrid|line|meso|oxdna|peri|rheo|smd|sph|"
    "sphere|spin|template|tri|wavepacket"
)
_SECTION = re.compile(
    r"(?i)masses|atoms|velocities|bonds|angles|dihedrals|impropers|\w+ coeffs|\w+ type labels"
)
_HEADER = re.compile(
    r"atoms|bonds|angles|dihedrals|impropers|ellipsoids|lines|triangles|bodies|crossterms|\w+ types"
    r"|extra \w+ per atom|([xyz])lo \1hi|xy xz yz|[abc]vec|abc origin"
)


def parse_data(source: Source, wishes: Wishes) -> Frame:
    return _DataFile(source).contents(wishes).frame(wishes)


class _DataFile:
    """A file cut into header entries and sections."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.header: dict[str, tuple[int, list[str]]] = {}  # keyword → its row, and the words before it
        self.sections: dict[str, tuple[int, list[int]]] = {}  # name → its row, and the rows below it
        self.title = source.lines[0].strip()
        below: list[int] | None = None
        for count, row in enumerate(source.filled_rows()):
            if row > 0 and (name := self._section_name(row, strictly=below is None)):
                if name in self.sections:
                    raise source.error(row, f"a second {name.title()} section begins. Join the two.")
                below = []
                self.sections[name] = row, below
            elif below is not None:
                below.append(row)
            elif not self._header_entry(row):
                if count > 0:
                    raise source.error(
                        row, f"{quoted(source.lines[row])} is no line of a LAMMPS data header."
                    )
                self.title = source.lines[row].strip()

    def _section_name(self, row: int, strictly: bool) -> str | None:
        line = self.source.lines[row]
        if not line.lstrip()[0].isalpha():
            return None
        words = line.partition("#")[0].split()
        name = " ".join(words).lower()
        unknown = not strictly and not any(map(is_numeric, line.split())) and all(map(str.isalpha, words))
        return name if unknown or _SECTION.fullmatch(name) else None

    def _header_entry(self, row: int) -> bool:
        words = self.source.words(row)
        split = next((index for index, word in enumerate(words) if not is_numeric(word)), 0)
        keyword = " ".join(words[split:]).lower()
        if split == 0 or not _HEADER.fullmatch(keyword):
            return False
        # The first line is a title to LAMMPS; here it can only stand in for a count that is missing.
        if row > 0 or keyword == "atoms":
            if (earlier := self.header.get(keyword)) and earlier[0] > 0 and earlier[1] != words[:split]:
                self.source.warn(
                    f"line {earlier[0] + 1} is left out: line {row + 1} gives '{keyword}' again."
                )
            self.header[keyword] = row, words[:split]
        return True

    def count(self, keyword: str) -> int:
        row, words = self.header.get(keyword, (0, ["0"]))
        return self.source.whole(row, " ".join(words), f"the number of {keyword}", least=0)

    def reals(self, keyword: str, default: list[float]) -> list[float]:
        if keyword not in self.header:
            return default
        row, words = self.header[keyword]
        if len(words) != len(default):
            raise self.source.error(row, f"'{keyword}' needs {len(default)} numbers, not {len(words)}.")
        return [self.source.real(row, word, keyword) for word in words]

    def rows(self, name: str, keyword: str, required: bool = False) -> list[int]:
        """Take a section out, checking its length against the header's count."""
        count, source = self.count(keyword), self.source
        if name not in self.sections:
            if required and count:
                raise source.truncated(
                    f"with no {name.title()} section, though the header has {count} {keyword}"
                )
            return []
        at, rows = self.sections.pop(name)
        if len(rows) < count and (rows or [at])[-1] == len(source.lines) - 1:
            raise source.truncated(f"after {len(rows)} of the {count} lines of {name.title()}")
        if len(rows) != count:
            raise source.error(
                at,
                f"{name.title()} has {len(rows)} lines, but the header has {count} {keyword}. "
                "Make them agree.",
            )
        return rows

    def contents(self, wishes: Wishes) -> Contents:
        source = self.source
        if self.count("atoms") == 0:
            raise InputError(
                f"{source.name}: has no line like '100 atoms'. Give a LAMMPS data file with atoms."
            )
        if not self.sections:
            raise source.truncated("before its Atoms section")
        info = self._title_values()
        boundary = info.pop("boundary", None)
        cell = self._cell(wishes.dimension or info.get("dimension", 3), boundary or "ppp")
        cell.assumed = boundary is None
        at = self.sections.get("atoms", (0,))[0]
        rows = self.rows("atoms", "atoms", required=True)
        labels = self._labels("atom")
        style = self._stated_style(at, wishes.style)
        guess = style or self._fitting_style(rows, labels)
        middle = _STYLES[guess]
        names = ["id", *middle, "x", "y", "z"]
        if len(source.words(rows[0])) > len(names):
            names += ["ix", "iy", "iz"]
        kinds = dict.fromkeys(("charge", "x", "y", "z"), float) | {"type": str if labels else int}
        table = dict(
            zip(names, source.table(rows, [(name, kinds.get(name, int)) for name in names]), strict=True)
        )
        contents = Contents(source, rows, np.stack([table[axis] for axis in "xyz"], axis=1), cell, info=info)
        if style is None:
            contents.assumed["atom_style"] = guess
        if "ix" in table:
            contents.images = np.stack([table["i" + axis] for axis in "xyz"], axis=1)
        contents.ids, contents.molecules = table["id"], table.get("molecule")
        contents.types = self._types("atom", table["type"], rows, labels)
        contents.masses, elements = self._masses(contents.types, labels, needed=wishes.masses is None)
        contents.type_names = elements | {kind: label for label, kind in labels.items()}
        order = contents.id_order()
        contents.velocities = self._velocities(table["id"][order], order)
        contents.links = {name: self._links(name, table["id"][order]) for name in LINKS}
        self._name_the_rest(table.get("charge", np.zeros(1)))
        if boundary:  # so it was written here
            source.expect_line_end()
            if contents.velocities is None:
                source.warn("has lost its Velocities section. Check that the file is not cut short.")
        return contents

    def _title_values(self) -> dict[str, Any]:
        """LAMMPS notes the units in the title; our writer adds the dimension and the boundary."""
        info: dict[str, Any] = {"title": self.title}
        patterns = {"units": r"\w+", "dimension": "[123]", "boundary": "[pf]{3}", NOISE_KEY: r"\d{1,18}"}
        for key, pattern in patterns.items():
            if found := re.findall(rf", {key} = ({pattern})\b", self.title):
                info[key] = int(found[-1]) if key in ("dimension", NOISE_KEY) else found[-1]
        return info

    def _cell(self, dimension: int, boundary: str) -> Cell:
        periodic = np.array([flag == "p" for flag in boundary])
        if "avec" in self.header:
            if lacking := [name for name in ("bvec", "cvec")[: dimension - 1] if name not in self.header]:
                raise InputError(f"{self.source.name}: the header has 'avec' but no '{lacking[0]}'. Add it.")
            edges = np.array([self.reals(f"{name}vec", list(np.eye(3)[k])) for k, name in enumerate("abc")])
            return Cell(
                np.array(self.reals("abc origin", [0.0] * 3)), edges, periodic, self.header["avec"][0]
            )
        for axis in "xyz"[:dimension]:
            if f"{axis}lo {axis}hi" not in self.header:
                cure = "Add it, or set the dimension to 2." if axis == "z" else "Add it."
                raise InputError(f"{self.source.name}: the header has no '{axis}lo {axis}hi' line. {cure}")
        lo, hi = np.array([self.reals(f"{axis}lo {axis}hi", [-0.5, 0.5]) for axis in "xyz"]).T
        for axis in np.array(list("xyz"))[:dimension][(hi <= lo)[:dimension]]:
            row = self.header[f"{axis}lo {axis}hi"][0]
            raise self.source.error(row, f"the box is empty. Set {axis}hi above {axis}lo.")
        edges = np.diag(hi - lo)
        edges[np.tril_indices(3, -1)] = self.reals("xy xz yz", [0.0] * 3)
        return Cell(lo, edges, periodic, self.header.get("xy xz yz", self.header["xlo xhi"])[0])

    def _stated_style(self, at: int, asked: str | None) -> str | None:
        source = self.source
        hint = (asked or source.lines[at].partition("#")[2]).strip().lower()
        first = re.split(r"[\s/]", hint)[0]
        if first in _STYLES:
            return first
        if asked or _OTHER_STYLES.fullmatch(first):
            raise source.error(
                at, f"the atom style {quoted(hint)} is not modelled. Write the file as {', '.join(_STYLES)}."
            )
        return None

    def _fitting_style(self, rows: list[int], labels: dict[str, int]) -> str:
        source = self.source
        width = len(source.words(rows[0]))
        if width not in range(5, 11):
            raise source.error(rows[0], f"no atom style among {', '.join(_STYLES)} has {width} columns.")
        if width not in (6, 9):
            return "atomic" if width in (5, 8) else "full"
        if any(self.count(name) for name in LINKS):
            return "molecular"
        # `id molecule type` or `id type charge`: the column that holds only types tells which.
        second, third = (
            all(
                word in labels
                or (word.isdecimal() and 1 <= (as_number(word) or 0) <= self.count("atom types"))
                for word in set(column)
            )
            for column in source.table(rows, [("a value", str)] * width)[1:3]
        )
        if second and third:
            source.warn("names no atom style, and is read as molecular. For charge, write 'Atoms # charge'.")
        return "molecular" if third else "charge"

    def _labels(self, what: str) -> dict[str, int]:
        rows = self.rows(f"{what} type labels", f"{what} types")
        kinds, labels = self.source.table(rows, [("type", int), ("label", str)])
        return dict(zip(labels, kinds.tolist(), strict=True))

    def _types(self, what: str, column: np.ndarray, rows: list[int], labels: dict[str, int]) -> Ints:
        if column.dtype == object:
            words, first, index = np.unique(column.astype(str), return_index=True, return_inverse=True)
            numbers = [
                labels.get(word) or self.source.whole(rows[row], str(word), "a type that is no known label")
                for word, row in zip(words, first, strict=True)
            ]
            column = np.array(numbers, np.int64)[index]
        count = self.count(f"{what} types")
        outside = (column < 1) | (column > count)
        if outside.any():
            raise self.source.error(
                rows[np.argmax(outside)],
                f"there is no {what} type {column[outside][0]}: the header has {count} {what} types. "
                "Check that count and the order of the columns.",
            )
        return column

    def _masses(
        self, types: Ints, labels: dict[str, int], needed: bool
    ) -> tuple[Floats | None, dict[int, str]]:
        """Return the atoms' masses, and the elements that comments name, as in `1 26.98 # Al`."""
        rows = self.rows("masses", "atom types")
        if not rows:
            if needed:
                self.source.warn(
                    "has no Masses section: reduced masses are 1, and others those of the elements."
                )
            return None, {}
        named, values = self.source.table(rows, [("type", str), ("mass", float)])
        kinds = self._types("atom", named, rows, labels)
        by_type = np.full(len(rows) + 1, np.nan)
        for row, kind, mass in zip(rows, kinds, values, strict=True):
            if not np.isnan(by_type[kind]):
                raise self.source.error(row, f"type {kind} has a mass already. Give each type one.")
            by_type[kind] = self.source.positive(row, f"{mass}", f"the mass of type {kind}")
        comments = (self.source.lines[row].partition("#")[2].strip() for row in rows)
        names = zip(kinds.tolist(), comments, strict=True)
        return by_type[types], {kind: name for kind, name in names if name in ATOMIC_WEIGHTS}

    def _find(self, ids: Ints, wanted: Ints, rows: list[int]) -> Ints:
        """Return where each of `wanted` (lines, k) stands among the sorted `ids`."""
        found = np.minimum(np.searchsorted(ids, wanted), len(ids) - 1)
        absent = ids[found] != wanted
        if absent.any():
            raise self.source.error(
                rows[np.argmax(absent.any(axis=1))],
                f"there is no atom {wanted[absent][0]} in the Atoms section.",
            )
        return found

    def _velocities(self, ids: Ints, order: Ints) -> Floats | None:
        rows = self.rows("velocities", "atoms")
        if not rows:
            return None
        owners, *parts = self.source.table(rows, [("id", int), ("vx", float), ("vy", float), ("vz", float)])
        velocities = np.full((len(ids), 3), np.nan)
        velocities[order[self._find(ids, owners[:, None], rows)[:, 0]]] = np.stack(parts, axis=1)
        missing = np.isnan(velocities[order, 0])
        if missing.any():
            raise self.source.error(
                rows[0], f"Velocities repeats an id, and leaves out atom {ids[missing][0]}."
            )
        return velocities

    def _links(self, name: str, ids: Ints) -> Links:
        what = name.removesuffix("s")
        labels, rows = self._labels(what), self.rows(name, name, required=True)
        columns: list[Column] = [
            ("id", int),
            ("type", str if labels else int),
            *[("atom", int)] * LINKS[name],
        ]
        _, types, *parts = self.source.table(rows, columns)
        members = self._find(ids, np.stack(parts, axis=1), rows)
        repeats = (np.diff(np.sort(members, axis=1), axis=1) == 0).any(axis=1)
        if repeats.any():
            raise self.source.error(rows[np.argmax(repeats)], f"this {what} names one atom twice.")
        return Links(members, self._types(what, types, rows, labels))

    def _name_the_rest(self, charges: Floats) -> None:
        if charges.any():
            self.source.warn("its charges are left out: there is no Coulomb interaction here.")
        if impropers := len(self.rows("impropers", "impropers", required=True)):
            self.source.warn(f"its {impropers} impropers are left out: they are not modelled.")
        titles = {
            name: quoted(self.source.lines[at].partition("#")[0]) for name, (at, _) in self.sections.items()
        }
        coefficients = [titles.pop(name) for name in list(titles) if name.endswith("coeffs")]
        if coefficients:
            self.source.warn(f"{', '.join(coefficients)} left out: only the potentials that you give apply.")
        titles.pop("improper type labels", None)
        if titles:
            self.source.warn(f"{', '.join(titles.values())} left out: no such section is modelled.")
