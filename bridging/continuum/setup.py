"""From the continuum's tables to its domain, material and conditions. Coupled cases use them too."""

import contextlib
from typing import Any

from _groundwork.errors import InputError, prefixed
from bridging.schema.case import Case
from bridging.schema.common import region_of
from bridging.schema.continuum import (
    ContinuumTable,
    ElasticTable,
    NeoHookeanTable,
    PoissonTable,
)
from meshless import (
    Diffusion,
    Domain,
    Elastic,
    Material,
    NeoHookean,
)

_GRAMS_PER_CM3 = 1 / 16021.76634  # in eV ps² / Å⁵


def keyed(key: str) -> contextlib.AbstractContextManager[None]:
    """Start what is refused with this key, unless it has a key already."""
    return prefixed(key, unless=("boundary[", "continuum.", "initial.", "report."))


def domain_of(case: Case) -> Domain:
    """Return the nodes and cells of a continuum that stands alone."""
    table = case.continuum
    assert table is not None
    if table.mesh is not None:
        if case.box is not None:
            raise InputError("box: has no effect on a mesh, which cannot be periodic. Remove it.")
        with keyed("continuum.mesh"):
            domain = Domain.from_mesh(table.mesh, slits=table.slits)
        if domain.dimension != case.dimension:
            raise InputError(
                f"dimension: is {case.dimension}, and the cells of {table.mesh} are {domain.dimension}D. "
                "Match them. Gmsh saves only the cells of physical groups, so give the body one too."
            )
    else:
        assert table.region is not None and table.spacing is not None
        region = region_of(table.region)
        periodic = case.box.flags if case.box else [False] * case.dimension
        if case.box:
            ends = abs(region.lo - case.box.lo) + abs(region.hi - case.box.hi)
            if not any(periodic):
                raise InputError("box: has no effect on a continuum unless an axis is periodic. Remove it.")
            if (ends[periodic] > region.tolerance).any():
                raise InputError(
                    "continuum.region: must span the box along its periodic axes. Match lo and hi."
                )
        with keyed("continuum"):
            domain = Domain.from_region(region, table.spacing, periodic, rim_spacing=table.rim_spacing)
    return domain.jittered(table.jitter, case.run.seed) if table.jitter else domain


def material_of(table: ElasticTable | NeoHookeanTable | PoissonTable, dimension: int, units: str) -> Material:
    with keyed("material"):
        if isinstance(table, PoissonTable):
            return Diffusion(dimension, table.conductivity)
        density = (table.density or 1.0) * (_GRAMS_PER_CM3 if units == "metal" else 1.0)
        if isinstance(table, NeoHookeanTable):
            return NeoHookean(dimension, table.young, table.poisson or 0.0, density=density)
        if table.young is None:
            return Elastic(table.tensor or [], density)
        plane = table.plane or "stress"
        return Elastic.isotropic(dimension, table.young, table.poisson or 0.0, plane=plane, density=density)


def body_options(table: ContinuumTable) -> dict[str, Any]:
    """Return the keywords of `Body` that the table sets."""
    return {
        "basis": table.basis or "linear",
        "support": table.support,
        "spline": table.spline,
        "mass": table.mass,
    }
