"""The settings that refine a coupled case, each in one way and with the same body."""

from typing import Any

import numpy as np

from _groundwork.errors import warn
from bridging.coupled.model import CoupledModel
from bridging.schema.case import Case
from bridging.schema.common import RegionTable

_GROWTH = 0.5  # of the free atoms' reach, and of the overlap
_FINER = 1.5
_CLOSEST = 1.6  # of the lattice's length: the force-based method needs its nodes 1.5 apart
_LEFT = 2  # node spacings of pure continuum

Changes = dict[str, Any]


class Refinements:
    """Of the `case` as it was written, whose `model` has the defaults that must stay as they are."""

    def __init__(self, case: Case, model: CoupledModel) -> None:
        assert case.atoms and case.atoms.region and case.continuum and model.case.coupling
        self._case = case
        self._regions = case.atoms.region
        self._spacing = case.continuum.spacing
        self._body = body = model.body
        self._kept: Changes = {
            "atoms.origin": body.origin,
            "continuum.surface_stress": body.surface_stress,
            "coupling.method": model.case.coupling.method,
        }
        if all(each.run.kind == "dynamic" for each in (case, *case._stages.values())):
            self._kept["run.dt"] = model.case.run.dt

    def all(self) -> dict[str, Changes]:
        """Return each refinement's keys. Warn of one that this body has no room for."""
        found = {
            "more atoms": self._more_atoms(),
            "wider overlap": self._wider_overlap(),
            "finer nodes": self._finer_nodes(),
        }
        for name, reason in found.items():
            if isinstance(reason, str):
                warn(f"There is no run with {name}: {reason}.")
        return {name: self._kept | keys for name, keys in found.items() if isinstance(keys, dict)}

    def _more_atoms(self) -> Changes | str:
        body = self._body
        width = body.overlap_width
        depth = float(body.layout.atoms.depth(body.sites).max())
        free = body.sites[body.position == 0]
        reach = max(
            depth - width, np.ptp(free[:, body.layout.interface_axes()], axis=0).min(initial=np.inf) / 2
        )
        return self._grown(_GROWTH * max(reach if np.isfinite(reach) else 0.0, width / 2), widens=False)

    def _wider_overlap(self) -> Changes | str:
        return self._grown(_GROWTH * self._body.overlap_width, widens=True)

    def _finer_nodes(self) -> Changes | str:
        body, table = self._body, self._case.coupling
        if self._spacing is None:
            return "a mesh has its own nodes. Refine it, and compare with `bridging sweep`"
        closest = _CLOSEST * 2 * body.crystal.wave_speed / body.crystal.top_frequency
        factor = float(
            np.clip(body.node_spacing / max(closest, 1.1 * body.crystal.lattice.spacing), 1, _FINER)
        )
        keys: Changes = {}
        if factor > 1.05:
            text = getattr(self._spacing, "text", None)
            keys["continuum.spacing"] = f"({text}) / {factor}" if text else self._spacing / factor  # type: ignore[operator]
            keys |= {"coupling.overlap": body.overlap_width}
            if substeps := self._case.run.substeps:
                keys["run.substeps"] = max(int(substeps / factor), 1)
        if table and table.coarsest:
            keys["coupling.coarsest"] = max(table.coarsest / 2, keys.get("continuum.spacing", self._spacing))
        return keys or "they are nearly as close as the atoms already"

    def _grown(self, wanted: float, widens: bool) -> Changes | str:
        """Move the atoms' edge into the continuum, as far as is wanted or as leaves some continuum."""
        body = self._body
        layout = body.layout
        if any(self._shapes_the_body(region) for region in self._regions):
            return "atoms.region sticks out of the continuum, so a larger one would be another body"
        rooms = [self._rooms(region) for region in self._regions]
        distance = min(wanted, *(room.max() for room in rooms))
        if distance < layout.slack:
            return "the atoms nearly fill the body already. Use --reference"
        regions = []
        for region, room in zip(self._regions, rooms, strict=True):
            if region.radius:
                grown = region.filled(radius=region.radius + distance)
            else:
                down, up = room.clip(0, distance)
                grown = region.filled(lo=(region.lo - down).tolist(), hi=(region.hi + up).tolist())
            regions.append(grown.model_dump(exclude_none=True))
        return {"atoms.region": regions, "coupling.overlap": body.overlap_width + widens * distance}

    def _rooms(self, region: RegionTable) -> np.ndarray:
        """Return how far (2, d) its low and high sides may move out. A ball has one number for all."""
        layout, shape = self._body.layout, region.shape()
        gaps = np.array([shape.lo - layout.continuum.lo, layout.continuum.hi - shape.hi])
        gaps[:, layout.periodic & (gaps[0] < layout.slack)] = 0.0  # a fit may have moved the upper end
        rooms = gaps - _LEFT * self._body.node_spacing
        return rooms[gaps > layout.slack].min(initial=rooms.max(), keepdims=True) if region.radius else rooms

    def _shapes_the_body(self, region: RegionTable) -> bool:
        """Whether it sticks out of the continuum across an axis along which it would grow."""
        layout, shape = self._body.layout, region.shape()
        is_out = (shape.lo < layout.continuum.lo - layout.slack) | (
            shape.hi > layout.continuum.hi + layout.slack
        )
        is_out &= ~layout.periodic & bool(layout.needed_shapes)
        if region.radius:
            return bool(is_out.any())
        growing = np.flatnonzero(self._rooms(region).max(axis=0) > 0)
        return any(np.delete(is_out, axis).any() for axis in growing)
