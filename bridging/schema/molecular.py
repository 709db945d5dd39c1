"""The tables of the atoms: `[atoms]`, `[[potential]]`, `[thermostat]`."""

from typing import Annotated, Literal

from bridging.schema.base import OneOrMore, Positive, Section, by_kind
from bridging.schema.common import RegionTable


class AtomsTable(Section):
    lattice: Literal["chain", "square", "triangular", "sc", "bcc", "fcc"]
    spacing: Positive | Literal["stress-free"]
    mass: Positive = 1.0
    region: Annotated[list[RegionTable], OneOrMore]


class SpringsTable(Section):
    kind: Literal["springs"]
    stiffness: Positive


PotentialTable = Annotated[SpringsTable, by_kind(SpringsTable)]


class ThermostatTable(Section):
    kind: Literal["langevin"] = "langevin"
    temperature: Positive
