"""Embedded-atom tables in DYNAMO's layouts, which LAMMPS calls `eam`, `eam/alloy` and `eam/fs`."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.errors import InputError, suggestion
from _groundwork.source import FilePath, Source, as_number, is_numeric, quoted
from atomistic.structure.elements import element_symbol

STYLES = ("eam", "eam/alloy", "eam/fs")

_HARTREE_BOHR = 27.2 * 0.529  # eV Å, rounded as DYNAMO did: the published files were fitted with it
_ELECTRONVOLTS = {"metal": 1.0, "real": 1 / 23.060549}  # in the unit of energy, with LAMMPS's digits
_LEAST_POINTS = 6  # the splines' five-point slopes need them, and regridding takes one away


@dataclass(frozen=True, repr=False)
class EAMTables:
    """E = Σᵢ Fᵢ(ρᵢ) + ½ Σᵢⱼ φᵢⱼ(r), with ρᵢ = Σⱼ density[j, i](r), in `metal` units.

    Entry k of a table is at ρ = k·drho or r = k·dr. Past `rho_max`, LAMMPS goes on along F's tangent.
    """

    elements: tuple[str, ...]
    masses: Floats  # (elements,)
    lattice_constants: Floats  # (elements,), the cubic cell's edge; some files give 0
    lattices: tuple[str, ...]  # in lower case, as "fcc"; empty where the file names none
    drho: float
    dr: float
    cutoff: float
    rho_max: float
    embedding: Floats  # (elements, nrho)
    density: Floats  # (source, receiver, nr)
    r_phi: Floats  # (elements, elements, nr), symmetric: r·φ(r)

    def __repr__(self) -> str:
        return f"<EAMTables of {', '.join(self.elements)}, with a cutoff of {self.cutoff:.6g} Å>"


def read_eam(path: FilePath | Sequence[FilePath], style: str | None = None) -> EAMTables:
    """Read one table file, or mix several `eam` files of one element each.

    With no `style`, the file's content tells which of "eam", "eam/alloy" and "eam/fs" it is.
    """
    if style is not None and style.lower() not in STYLES:
        raise InputError(f"Unknown EAM style '{style}'. {suggestion(style, STYLES)}")
    paths = [path] if isinstance(path, str | os.PathLike) else list(path)
    if not paths:
        raise InputError("An EAM potential needs a table file. Name one.")
    files = [_TableFile(Source.whole_file(each)) for each in paths]
    for file in files:
        if style is not None and style.lower() not in file.styles:
            raise InputError(
                f"{file.source.name}: is laid out as {file.styles[0]}, not {style}. Leave the style out."
            )
        if len(files) > 1 and file.styles != ["eam"]:
            raise InputError(
                f"{file.source.name}: is an {file.styles[0]} file, which cannot be mixed with others. "
                "Give one file that holds all the elements."
            )
    return _mix_funcfl(files) if files[0].styles == ["eam"] else _read_setfl(files[0])


class _TableFile:
    """The header of a file, and a cursor that takes its tables in turn."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.energy_unit = _energy_unit(source)
        self._overfull: list[int] = []  # lines that go on past the end of a table
        rows = source.filled_rows()
        self.named_at, grid = _find_header(source, rows)
        self.rows = rows[rows.index(grid) + 1 :]
        self.taken = 0
        words = source.words(grid)
        self.nrho = source.whole(grid, words[0], "Nrho", _LEAST_POINTS)
        self.nr = source.whole(grid, words[2], "Nr", _LEAST_POINTS)
        self.drho, self.dr, self.cutoff = (
            source.positive(grid, words[index], name)
            for index, name in ((1, "drho"), (3, "dr"), (4, "the cutoff"))
        )
        count, *self.names = source.words(self.named_at)
        if is_numeric(self.names[0]):
            self.styles = ["eam"]
        elif source.whole(self.named_at, count, "the number of elements") != len(self.names):
            raise source.error(self.named_at, f"{count} elements are announced and {len(self.names)} named.")
        else:
            self.styles = self._setfl_styles()

    def _setfl_styles(self) -> list[str]:
        """Tell the two layouts apart by what follows the first element's first density."""
        if len(self.names) == 1:
            return ["eam/alloy", "eam/fs"]
        self.element_row()
        self.table(self.nrho, "the first embedding function")
        self.table(self.nr, "the first density")
        words = self.source.words(self.element_row())
        self.taken = 0
        starts_element = len(words) >= 2 and words[0].isdigit() and (as_number(words[1]) or 0) > 0
        return ["eam/alloy" if starts_element else "eam/fs"]

    def element_row(self) -> int:
        if self.taken == len(self.rows):
            raise self.source.truncated("before all its elements are given")
        self.taken += 1
        return self.rows[self.taken - 1]

    def table(self, count: int, what: str) -> Floats:
        """Take `count` values. As in LAMMPS, the next table starts on a new line."""
        values: list[float] = []
        while len(values) < count:
            if self.taken == len(self.rows):
                raise self.source.truncated(f"after {len(values)} of the {count} values of {what}")
            row = self.rows[self.taken]
            self.taken += 1
            words = self.source.words(row)
            if any(map(as_number, words[count - len(values) :])):
                self._overfull.append(row)
            words = words[: count - len(values)]
            values += [self.source.real(row, word, f"a value of {what}") for word in words]
        return np.array(values)

    def finish(self) -> None:
        """Refuse further tables: they belong to a richer potential, which this one would misstate."""
        left = self.rows[self.taken :]
        spare = sum(is_numeric(word) for row in left for word in self.source.words(row))
        if spare >= self.nr:
            raise self.source.error(
                left[0],
                "more tables follow than the header announces. Check Nrho and Nr; "
                "angular-dependent (adp) potentials are not modelled.",
            )
        if self._overfull:
            self.source.warn(
                f"line {self._overfull[0] + 1} goes on past the end of a table, and the rest of it is left "
                "out, as in LAMMPS. Check Nrho and Nr."
            )
        if spare:
            self.source.warn(f"the numbers after the last table, from line {left[0] + 1} on, are left out.")


def _energy_unit(source: Source) -> float:
    """Return the file's unit of energy in eV. LAMMPS looks for a tag `UNITS:` in the first line."""
    first = next(row for row, line in enumerate(source.lines) if line.strip())
    tag = re.search(r"(?<!\S)UNITS:\s+(\S+)", source.lines[first])
    units = tag[1].lower() if tag else "metal"
    if units not in _ELECTRONVOLTS:
        raise source.error(first, f"the table is in {quoted(units)} units. Give one in metal or real units.")
    if units == "real":
        source.warn("is tagged 'UNITS: real', so its energies are converted from kcal/mol to eV.")
    return _ELECTRONVOLTS[units]


def _find_header(source: Source, rows: list[int]) -> tuple[int, int]:
    """Return the row that names the elements and that of the grid. Comments of any length precede them."""
    for named_at, grid in pairwise(rows[:50]):
        names, numbers = source.words(named_at), source.words(grid)
        if len(names) >= 2 and len(numbers) >= 5 and all(map(is_numeric, [names[0], *numbers[:5]])):
            if len(numbers) > 5 and is_numeric(numbers[5]):
                raise source.error(grid, "a sixth number marks an eam/he table, which is not modelled.")
            return named_at, grid
    raise source.error(
        min(len(source.lines), 5) - 1,
        "found no header 'Nrho drho Nr dr cutoff' below the elements. Give an eam, eam/alloy or eam/fs file.",
    )


def _element(source: Source, row: int) -> tuple[float, float, str]:
    """Return mass, lattice constant and lattice from a line like `29 63.55 3.615 FCC`."""
    words = source.words(row)
    if len(words) < 2:
        raise source.error(row, "expected an element's number and mass. Check Nrho and Nr in the header.")
    source.whole(row, words[0], "the atomic number")
    constant = source.real(row, words[2], "the lattice constant") if words[2:] and is_numeric(words[2]) else 0
    return source.positive(row, words[1], "the mass"), constant, "".join(words[3:4]).lower()


def _read_setfl(file: _TableFile) -> EAMTables:
    count = len(file.names)
    receivers = count if file.styles == ["eam/fs"] else 1
    elements, embedding, density = [], [], []
    for name in file.names:
        elements.append(_element(file.source, file.element_row()))
        embedding.append(file.table(file.nrho, f"the embedding function of {name}"))
        density.append([file.table(file.nr, f"the density of {name}") for _ in range(receivers)])
    first, second = np.tril_indices(count)
    pairs = [
        file.table(file.nr, f"the pair {file.names[i]}-{file.names[j]}")
        for i, j in zip(first, second, strict=True)
    ]
    file.finish()
    r_phi = np.empty((count, count, file.nr))
    r_phi[first, second] = r_phi[second, first] = pairs
    masses, constants, lattices = zip(*elements, strict=True)
    return EAMTables(
        tuple(file.names),
        np.array(masses),
        np.array(constants, dtype=float),
        lattices,
        file.drho,
        file.dr,
        file.cutoff,
        (file.nrho - 1) * file.drho,
        np.array(embedding) * file.energy_unit,
        np.broadcast_to(density, r_phi.shape).copy(),
        r_phi * file.energy_unit,
    )


def _mix_funcfl(files: list[_TableFile]) -> EAMTables:
    """Put every file on the coarsest grid among them, with r·φᵢⱼ = Zᵢ Zⱼ in Hartree and Bohr.

    LAMMPS does so for a single file too, and its grid stops one point short of the longest table.
    """
    drho, dr = max(file.drho for file in files), max(file.dr for file in files)
    rho_max = max((file.nrho - 1) * file.drho for file in files)
    r_max = max((file.nr - 1) * file.dr for file in files)
    tables = [
        (
            file.table(file.nrho, "the embedding function"),
            file.table(file.nr, "the effective charge"),
            file.table(file.nr, "the density"),
        )
        for file in files
    ]
    rho, r = drho * np.arange(int(rho_max / drho + 0.5)), dr * np.arange(int(r_max / dr + 0.5))
    names, elements, embedding, charge, density = [], [], [], [], []
    for file, (f, z, d) in zip(files, tables, strict=True):
        file.finish()
        elements.append(_element(file.source, file.named_at))
        names.append(
            element_symbol(file.source.whole(file.named_at, file.source.words(file.named_at)[0], ""))
        )
        embedding.append(_regrid(f * file.energy_unit, rho / file.drho))
        charge.append(_regrid(z * file.energy_unit**0.5, r / file.dr))
        density.append(_regrid(d, r / file.dr))
    masses, constants, lattices = zip(*elements, strict=True)
    return EAMTables(
        tuple(names),
        np.array(masses),
        np.array(constants, dtype=float),
        lattices,
        drho,
        dr,
        max(file.cutoff for file in files),
        rho_max,
        np.array(embedding),
        np.repeat(np.array(density)[:, None], len(files), axis=1),
        _HARTREE_BOHR * np.einsum("ik,jk->ijk", charge, charge),
    )


def _regrid(values: Floats, at: Floats) -> Floats:
    """Return the cubic through four neighbouring values at each fractional index; constant past the end."""
    k = np.clip(at, 1, len(values) - 3).astype(int)
    p = np.minimum(at - k, 2.0)
    return (
        -p * (p - 1) * (p - 2) / 6 * values[k - 1]
        + (p * p - 1) * (p - 2) / 2 * values[k]
        - p * (p + 1) * (p - 2) / 2 * values[k + 1]
        + p * (p * p - 1) / 6 * values[k + 2]
    )
