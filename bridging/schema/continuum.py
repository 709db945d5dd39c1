"""The tables of the continuum: `[continuum]`, `[material]`, `[[boundary]]`."""

from bridging.schema.base import Formula, Positive, Section
from bridging.schema.common import RegionTable


class ContinuumTable(Section):
    spacing: Positive
    region: RegionTable


class MaterialTable(Section):
    kind: str


class BoundaryTable(Section):
    where: Formula
