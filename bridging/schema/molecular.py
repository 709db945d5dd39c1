"""The tables of the atoms: `[atoms]`, `[minimise]` and `[analysis]`."""

from typing import Annotated, Literal, Self

from pydantic import Field, PrivateAttr, model_validator

from _groundwork.errors import InputError
from bridging.schema.base import BadKey, Count, File, NonNegative, OneOrMore, Positive, Section, Vector, Whole
from bridging.schema.common import RegionTable
from bridging.schema.potentials import PotentialTable as PotentialTable

_SIZES = ("spacing", "constant", "density")
_LATTICE_KEYS = (*_SIZES, "orient", "element", "composition")
_CRYSTAL_KEYS = (*_LATTICE_KEYS, "region", "origin", "cells", "count", "chemical_potentials")
BESIDE_A_FILE = ("lattice", "cell", "c_over_a", *_LATTICE_KEYS, "region", "origin", "chemical_potentials")
"""The keys that tell a file's continuum."""
LatticeName = Literal["chain", "square", "triangular", "sc", "bcc", "fcc", "diamond", "hcp"]
# For each source of atoms: the keys that it needs, and those that it may have, beside `mass`.
_SOURCES = {
    "file": ((), ("frame", "style", *BESIDE_A_FILE)),
    "lattice": ((), (*_CRYSTAL_KEYS, "c_over_a")),
    "cell": ((), (*_CRYSTAL_KEYS, "style")),
    "positions": ((), ("velocities", "types", "count")),
    "chains": (("beads", "spacing"), ("shape", "angle", "min_distance", "density")),
    "count": ((), ("region", "min_distance", "density")),
}


class AtomsTable(Section):
    """The atoms: from a `lattice` or a `cell`, a `file`, `positions`, `chains`, or a `count` placed
    at random.
    """

    lattice: LatticeName | None = Field(None, description="The lattice that fills the region.")
    spacing: Positive | Literal["stress-free"] | None = Field(
        None,
        description="The distance between a lattice's nearest neighbours, or a chain's beads. A stress-free "
        "hcp lattice finds its c/a too, and a `cell` its whole shape.",
    )
    constant: Positive | Literal["stress-free"] | None = Field(
        None, description="In place of `spacing`: the lattice constant a."
    )
    c_over_a: Positive | None = Field(
        None, description="hcp's c/a. Default: the stress-free one, or else √(8/3)."
    )
    cell: File | None = Field(
        None,
        description="In place of `lattice`: an atom file, or a CIF, POSCAR, CFG or XSF file, that holds one "
        "periodic cell, of any number of elements.",
    )
    orient: list[list[float] | str] | None = Field(
        None,
        description="The crystal directions along x, y and z, in the conventional cell. Each is numbers, or "
        'text such as `"[1-10]"`, or a plane\'s normal such as `"(11-22)"`. One may be `"auto"`.',
    )
    element: str | Count | None = Field(
        None, description="The lattice's element, or the number of its type. Default: the potential's first."
    )
    composition: dict[str, NonNegative] | None = Field(
        None,
        description="In place of `element`: a random alloy, as `{ Ni = 0.5, Cu = 0.5 }`, or by types, as "
        "`{ 1 = 0.8, 2 = 0.2 }`. A site's element follows from its place and `run.seed`.",
    )
    region: Annotated[list[RegionTable], OneOrMore] | None = Field(
        None,
        description="The shape, or shapes, that a lattice or random atoms fill. Default: the box. For a "
        "`file` in a coupled case, the part that stays atoms. Default: all but its pads.",
    )
    origin: Vector | None = Field(None, description="A site of the lattice. Default: the region's lo.")
    cells: Count | list[Count] | None = Field(
        None,
        description="Molecular dynamics: make the box of so many of the lattice's repeats, along all axes or "
        "along each, in place of `box.lo` and `box.hi`.",
    )
    mass: Positive | list[Positive] | None = Field(
        None, description="One mass, or one for each type. Default: the potential's, the file's, or 1."
    )
    chemical_potentials: dict[str, float] | None = Field(
        None,
        description="For a formation energy: by element or by type, as `{ Cu = -3.54 }`. Default: an atom's "
        "energy in its own crystal.",
    )
    file: File | None = Field(
        None,
        description="A LAMMPS data file, a LAMMPS dump or an XYZ file. In a coupled case, the continuum is "
        "that of the crystal's keys and any `[[grain]]`, or else of `[material]`.",
    )
    frame: int | None = Field(None, description="The file's frame, from 0. Default: -1, the last.")
    style: Literal["atomic", "bond", "angle", "molecular", "charge", "full"] | None = Field(
        None, description="A data file's atom style. Default: from its hint or its columns."
    )
    positions: list[Vector] | None = Field(None, description="The atoms' positions, one by one.")
    velocities: list[Vector] | None = Field(None, description="A velocity for each of `positions`.")
    types: list[Count] | None = Field(None, description="A type for each of `positions`. Default: 1.")
    count: Count | list[Whole] | None = Field(
        None,
        description="How many to place at random, in all or of each type; how many `positions` to use; or, "
        "in "
        "place of `cells`, the atoms of a lattice.",
    )
    min_distance: NonNegative | list[NonNegative] | None = Field(
        None, description="The least distance between random atoms: one, or a diameter for each type."
    )
    density: Positive | None = Field(
        None,
        description="Atoms per volume. For a lattice, in place of `spacing`. For random atoms and chains, in "
        "place of `[box]`: they fill a periodic cube from the origin.",
    )
    chains: Count | None = Field(None, description="How many chains, with bonds, angles and dihedrals.")
    beads: Count | None = Field(None, description="The beads in each chain.")
    shape: Literal["straight", "random"] | None = Field(
        None, description="Chains side by side along x (the default), or random walks."
    )
    angle: Positive | None = Field(None, description="Fold straight chains into zigzags of this bond angle.")

    _is_current: bool = PrivateAttr(True)

    def keep_as_released(self) -> None:
        """Count directions in the given cell, and estimate a warm crystal, for a run that began so."""
        self._is_current = False

    @property
    def given(self) -> list[str]:
        """The keys that are set."""
        return [key for key in type(self).model_fields if getattr(self, key) is not None]

    @property
    def is_crystal(self) -> bool:
        return self.source in ("lattice", "cell")

    @property
    def shares(self) -> dict[str, float] | None:
        """The composition, which a lone element is too."""
        return {str(self.element): 1.0} if self.element else self.composition

    @property
    def is_random(self) -> bool:
        return self.source == "count" or self.shape == "random"

    @property
    def counts_cells(self) -> bool:
        """Whether the box follows from the lattice."""
        return self.is_crystal and bool(self.cells or self.count)

    @property
    def is_stress_free(self) -> bool:
        return "stress-free" in (self.spacing, self.constant)

    @property
    def source(self) -> str:
        return next(key for key in _SOURCES if key in self.given)

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if not set(self.given) & set(_SOURCES):
            raise InputError(f"needs a source of atoms. Give one of: {', '.join(_SOURCES)}.")
        needed, optional = _SOURCES[self.source]
        for key in self.given:
            if key not in (self.source, "mass", *needed, *optional):
                raise BadKey(key, f"has no effect beside atoms.{self.source}. Remove one of the two.")
        for key in needed:
            if key not in self.given:
                raise BadKey(key, f"is missing, and atoms.{self.source} needs it. Add it.")
        sizes = [key for key in _SIZES if key in self.given]
        if self.lattice and not sizes:
            raise BadKey(
                "spacing", "is missing, and atoms.lattice needs it, atoms.constant or atoms.density. Add one."
            )
        for first, second in (("lattice", "cell"), ("element", "composition")):
            if {first, second} <= set(self.given):
                raise BadKey(second, f"cannot stand beside atoms.{first}. Give one of them.")
        if (self.lattice or self.cell) and len(sizes) > 1:
            raise BadKey(sizes[1], f"cannot stand beside atoms.{sizes[0]}. Give one of them.")
        if self.is_crystal and self.count is not None and (self.cells or isinstance(self.count, list)):
            raise BadKey("count", "of a lattice is one number, in place of atoms.cells. Give one of them.")
        if self.c_over_a and self.is_stress_free:
            raise BadKey(
                "c_over_a",
                "follows from the potential in a stress-free lattice. Remove it, or give a spacing.",
            )
        if self.positions is not None:
            self._fits_the_positions(len(self.positions))
        return self

    def _fits_the_positions(self, listed: int) -> None:
        if listed == 0:
            raise BadKey("positions", "is empty. List at least one, as in [[0.0, 0.0]].")
        for key in ("velocities", "types"):
            if key in self.given and len(getattr(self, key)) != listed:
                raise BadKey(key, f"needs one entry for each of the {listed} positions.")
        if isinstance(self.count, list) or (self.count or 0) > listed:
            raise BadKey("count", f"must be one number, at most the {listed} positions listed.")


class MinimiseTable(Section):
    """Molecular dynamics: move the atoms downhill in energy before the run. A static run does only this.

    In a quasi-static run, and a static one with defects or indenters, these keys hold for each equilibrium.
    """

    tolerance: Positive | None = Field(
        None,
        description="Stop when no force component is larger. Default: 1e-6, or 1e-15 N; for each equilibrium "
        "of a load path, a millionth of a bond's stiffness times its length.",
    )
    max_steps: Count = Field(10_000, description="Stop after this many steps.")


class AnalysisTable(Section):
    """Molecular dynamics: what to measure as the run goes."""

    start: NonNegative = Field(0.0, description="The time from which averages are taken.")
    rdf: Positive | None = Field(None, description="Write the radial distributions up to this distance.")
    speeds: bool = Field(False, description="Write the distribution of speeds.")
    bins: Annotated[Count, Field(le=100_000)] = Field(100, description="The bins of those distributions.")
    every: Count | None = Field(
        None, description="The least steps between samples of those distributions. Default: each row."
    )
    msd: bool = Field(
        False, description="Write the mean-square displacement since `start`, and fit the diffusion constant."
    )
    chains: bool = Field(False, description="Write the chains' sizes, and their persistence length.")
    paths: Whole = Field(0, description="Write the positions of this many atoms at each row.")
