"""The energies that a case's summary gives: of its point defects, its dislocation's core and its planes."""

import csv
import io
from collections.abc import Callable
from typing import Any

import numpy as np

import atomistic as md
from _groundwork.errors import InputError, RunError, prefixed, warn
from _groundwork.progress import Reporter
from bridging.defects import point_defects_of
from bridging.model import Model
from bridging.output.folder import Folder
from bridging.output.frames import BINDING, STACKING_FAULTS

Summary = dict[str, Any]


class Energetics:
    """Making one refuses bad input. `coupling` is imported only where something is asked of it."""

    def __init__(self, model: Model, is_at_rest: bool) -> None:
        self._model, self._case = model, (case := model.case)
        self._is_at_rest = is_at_rest and not case._staging.number and not case._staging.temperature
        self._sites = self._binding_sites() if case.binding else []
        for index, table in enumerate(case.plane):
            with prefixed(f"plane[{index}]", joint="."):
                lattice = model.crystal.lattice
                normal = lattice.normal(table.normal)
                slip = lattice.vector(table.slip) if table.slip else None
                if slip is not None and not abs(slip @ normal) < 1e-3 * np.linalg.norm(slip):
                    raise InputError(f"slip: {table.slip} does not lie in the plane. Give a vector in it.")

    def results(self, folder: Folder, report: Reporter) -> Summary:
        case = self._case
        found: Summary = {}
        missing = {}
        lines = [table for table in case.defect if table.kind == "dislocation"]
        wanted: list[tuple[str, Callable[[], Summary], Any]] = []
        if self._is_at_rest and point_defects_of(case):
            wanted.append(
                ("formation_energy", self._formation, case.atoms and case.atoms.chemical_potentials)
            )
        if self._is_at_rest and len(lines) == 1 and (len(case.defect) == 1 or lines[0].core_radius):
            wanted.append(("core_energy", self._core, lines[0].core_radius))
        for name, measure, was_asked in wanted:
            try:
                found |= measure()
            except (InputError, RunError) as error:  # the run itself has its results
                missing[name] = str(error)
                if was_asked:
                    warn(f"{name}: was not found. {error}")
        found |= self._planes(folder) | (self._binding(folder, report) if self._sites else {})
        return found | ({"not_measured": missing} if missing else {})

    def _formation(self) -> Summary:
        from coupling import formation

        model = self._model
        assert self._case.atoms is not None
        given = self._case.atoms.chemical_potentials
        found = formation(
            model.motion, perfect=model.perfect, crystal=model.crystal, chemical_potentials=given
        )
        summary: Summary = {
            "formation_energy": found.energy,
            "chemical_potentials": found.chemical_potentials,
        }
        if found.dipole_tensor is not None:
            summary |= {
                "dipole_tensor": found.dipole_tensor.tolist(),
                "relaxation_volume": found.relaxation_volume,
            }
        return summary

    def _core(self) -> Summary:
        from coupling import core_energy

        radius = next(table.core_radius for table in self._case.defect if table.kind == "dislocation")
        found = core_energy(self._model.motion, radius=radius)
        return {"core_energy": found.energy, "core_radius": found.radius, "energy_prefactor": found.prefactor}

    def _planes(self, folder: Folder) -> Summary:
        summary: Summary = {}
        rows: list[list[float]] = []
        for index, table in enumerate(self._case.plane):
            from coupling import stacking_fault, surface_energy

            crystal, name = self._model.crystal, str(table.normal)
            with prefixed(f"plane[{index}]", joint=".", unless=("plane",)):
                summary.setdefault("surface_energies", {})[name] = surface_energy(crystal, table.normal)
                if table.slip is None:
                    continue
                fault = stacking_fault(crystal, table.normal, table.slip, gap=table.gap)
            name += f" {table.slip}" + f" gap {table.gap}" * bool(table.gap)
            summary.setdefault("unstable_stacking_fault_energies", {})[name] = fault.unstable_energy
            if fault.energy is not None:
                summary.setdefault("stacking_fault_energies", {})[name] = fault.energy
            rows += [
                [index, *pair] for pair in zip(fault.shares.tolist(), fault.energies.tolist(), strict=True)
            ]
        if rows:
            write_table(folder, STACKING_FAULTS, ["plane", "share", "energy"], rows)
        return summary

    def _binding_sites(self) -> list[Any]:
        case, table = self._case, self._case.binding
        assert table is not None
        sites = self._model.free_sites
        sites = sites[np.asarray(table.where.holds(sites), dtype=bool)]
        if len(sites) == 0:
            raise InputError("binding.where: takes no free atom. Widen it.")
        if case.dimension == 3 and case.defect and not (point_defects_of(case) or case.indenter):
            sites = sites[np.argsort(np.abs(sites[:, 2] - np.median(sites[:, 2])), kind="stable")]
            spacing = self._model.crystal.lattice.spacing
            # Of a compound, each element of a column has its own.
            kinds = self._model.crystal.lattice.sublattices(sites, sites[0])
            columns = np.column_stack([np.rint(sites[:, :2] / spacing * 1e3 + 0.1), kinds])
            sites = sites[np.unique(columns, axis=0, return_index=True)[1]]
        named: dict[str, Any] = {"element": table.element, "type": table.type, "name": "binding"}
        if table.kind == "vacancy":
            return [md.Vacancy(site, name="binding") for site in sites]
        if table.kind == "substitution":
            return [md.Substitution(site, **named) for site in sites]
        return [md.Interstitial(site + table.offset, **named) for site in sites]

    def _binding(self, folder: Folder, report: Reporter) -> Summary:
        from coupling import binding_energies

        assert self._case.binding is not None
        with prefixed("binding", unless=("binding",)):
            energies = binding_energies(
                self._model.motion,
                self._sites,
                reach=self._case.binding.reach,
                crystal=self._model.crystal,
                progress=report,
            )
        places = np.array([each.at for each in self._sites])
        columns = [*"xyz"[: self._case.dimension], "energy"]
        write_table(folder, BINDING, columns, np.column_stack([places, energies]).tolist())
        return {
            "strongest_binding": float(energies.min()),
            "strongest_binding_at": places[energies.argmin()].tolist(),
        }


def write_table(folder: Folder, name: str, columns: list[str], rows: list[list[float]]) -> None:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([columns, *rows])
    folder.write(name, text.getvalue())
