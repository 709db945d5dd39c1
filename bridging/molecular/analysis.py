"""What a molecular run measures as it goes: averages with error bars, and the tables of `[analysis]`."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import atomistic as md
from _groundwork.arrays import Floats, Snapshot
from _groundwork.errors import InputError, warn
from atomistic import analysis
from bridging.molecular.ensemble import hottest
from bridging.molecular.potentials import under
from bridging.molecular.properties import Properties, with_error
from bridging.output.folder import Folder
from bridging.schema.case import Case
from bridging.schema.molecular import AnalysisTable

_AVERAGED = ("temperature", "pressure", "potential")
_CHAIN_SIZES = ("radius_of_gyration", "end_to_end", "bond_length")
_TOP_SPEED = 2.5  # in root-mean-square speeds of the lightest atom


class Analysis:
    def __init__(self, case: Case, simulation: md.Simulation) -> None:
        atoms, terms = simulation.atoms, simulation.force_field.terms
        self.properties = Properties(case, simulation)
        self.case, self.table = case, case.analysis or AnalysisTable.model_construct()
        self._atoms = atoms
        self.chamber = next((term for term in terms if isinstance(term, md.Chamber)), None)
        self._averages: dict[str, analysis.BlockAverage] = {}
        self._kept: Snapshot = {}  # what later samples need of earlier ones
        self._rdf_names: list[str] = []
        if self.table.rdf:
            with under("analysis.rdf"):
                self._rdf_names = list(self._rdf(atoms))
        if self.table.chains:
            with under("analysis.chains"):
                self._molecules = analysis.Molecules(atoms)
                self._molecules.bond_length()
        if self.table.paths > len(atoms):
            self.table = self.table.filled(paths=len(atoms))
        if self.table.start > (end := case.run.step_count() * (case.run.dt or 0.0)) > 0:
            warn(f"analysis.start: the run ends before it, at t = {end:g}, so nothing is averaged.")
        if self.table.speeds and case.run.kind == "static":
            raise InputError("analysis.speeds: has no effect in a static run. Remove it.")

    def sample(
        self, folder: Folder, step: int, row: Mapping[str, float], now: Callable[[], md.Atoms]
    ) -> None:
        """Take in a row of `energy.csv`. `now` fetches the atoms, which may be spread over many processes."""
        table, time = self.table, step * (self.case.run.dt or 0.0)
        self._track_extremes(row)

        if table.paths:
            atoms, chosen = now(), np.linspace(0, len(self._atoms) - 1, table.paths).round().astype(int)
            names = [f"{axis}_{atom}" for atom in atoms.ids[chosen] for axis in "xyz"[: atoms.dimension]]
            folder.add_row("paths.csv", time, dict(zip(names, atoms.positions[chosen].ravel(), strict=True)))
        if table.chains:
            now()
            sizes = self._chain_sizes()
            folder.add_row("chains.csv", time, dict(zip(_CHAIN_SIZES, sizes, strict=False)))
        if time < table.start * (1 - 1e-12):
            return
        self._add("state", [row[name] for name in _AVERAGED])
        if table.chains:
            self._add("chains", sizes)
        moves = self._moves(now()) if table.msd else None
        self.properties.add(row, moves)
        if moves is not None:
            folder.add_row("msd.csv", time, {"msd": np.mean(np.sum(moves**2, axis=1))})
        if step >= self._kept.get("next_distribution", 0):
            self._kept["next_distribution"] = np.array(step + (table.every or 1))
            if table.rdf:
                self._add("rdf", list(self._rdf(now()).values()))
            if table.speeds:
                self._add_speeds(now(), row)

    def _moves(self, atoms: md.Atoms) -> Floats:
        """Return the displacements (n, d) since the first sample, but for what a changing box has carried."""
        kept = self._kept
        origin = kept.setdefault("origin", atoms.positions.copy())
        if not (self.case.moves_box and atoms.box):
            return atoms.positions - origin
        fractions = atoms.box.fractions(atoms.positions)
        kept["moves"] = (
            kept.get("moves", 0.0) + (fractions - kept.get("fractions", fractions)) @ atoms.box.edges
        )
        kept["fractions"] = fractions
        return kept["moves"]

    def _add(self, name: str, sample: ArrayLike) -> None:
        self._averages.setdefault(name, analysis.BlockAverage()).add(sample)

    def _track_extremes(self, row: Mapping[str, float]) -> None:
        first = self._kept.setdefault("first_total", np.array(row["total"]))
        drift = abs(row["total"] - row.get("work", 0.0) - first)
        values = np.array([drift, row["kinetic"], row.get("largest_radius", 0.0)])
        self._kept["largest"] = np.maximum(self._kept.get("largest", values), values)

    def _chain_sizes(self) -> Floats:
        """Return the two sizes as root mean squares, the bond length, and then the bonds' correlation."""
        chains = self._molecules
        roots = [np.sqrt(np.mean(each**2)) for each in (chains.radius_of_gyration(), chains.end_to_end())]
        return np.array([*roots, chains.bond_length(), *chains.bond_correlation()])

    def _rdf(self, atoms: md.Atoms) -> dict[str, Floats]:
        self._distances, g = analysis.radial_distribution(atoms, self.table.rdf or 0.0, self.table.bins)
        partial = {f"g_{key[0]}_{key[1]}": each for key, each in g.items() if isinstance(key, tuple)}
        return {"g": g["all"], **(partial if len(partial) > 1 else {})}

    def _add_speeds(self, atoms: md.Atoms, row: Mapping[str, float]) -> None:
        """The bins are laid out at the first sample that has a temperature to go by."""
        if "top_speed" not in self._kept and (warmth := max(row["temperature"], hottest(self.case))) > 0:
            thermal = atoms.dimension * atoms.units.boltzmann * warmth
            self._kept["top_speed"] = _TOP_SPEED * np.sqrt(np.array(thermal) / atoms.inertia.min())
        if "top_speed" in self._kept:
            self._add(
                "speeds", analysis.speed_histogram(atoms, float(self._kept["top_speed"]), self.table.bins)[1]
            )

    def write(self, folder: Folder) -> None:
        """Write the tables that are averages over the run."""
        self.properties.read_back(folder)
        averages, middles = self._averages, (np.arange(self.table.bins) + 0.5) / self.table.bins
        if "rdf" in averages:
            columns = {"r": self._distances}
            for name, mean, error in zip(self._rdf_names, *averages["rdf"].estimate(), strict=True):
                columns |= {name: mean, f"{name}_error": error}
            folder.write("rdf.csv", _csv(columns))
        if "speeds" in averages:
            speeds, (mean, error) = middles * self._kept["top_speed"], averages["speeds"].estimate()
            maxwell = analysis.maxwell_speed_density(
                self._atoms, speeds, averages["state"].estimate().mean[0]
            )
            folder.write(
                "speeds.csv", _csv({"speed": speeds, "density": mean, "error": error, "maxwell": maxwell})
            )
        if "chains" in averages:
            mean, error = (each[len(_CHAIN_SIZES) :] for each in averages["chains"].estimate())
            folder.write(
                "bond_correlation.csv",
                _csv({"bonds": np.arange(len(mean)), "correlation": mean, "error": error}),
            )

    def results(self) -> dict[str, Any]:
        """Return the headline figures. Each average comes with its error, if it had two samples or more."""
        found: dict[str, Any] = {}
        if self.case.run.step_count() > 0:
            drift, kinetic, radius = self._kept["largest"].tolist()
            if self.case.thermostat is None and not self.case.moves_box and kinetic > 0:
                found["energy_error"] = drift / kinetic
            if self.chamber:
                found["largest_radius"] = radius
            if "state" in self._averages:
                for name, *estimate in zip(_AVERAGED, *self._averages["state"].estimate(), strict=True):
                    if name != "pressure" or self._atoms.box or self.chamber:
                        found[name] = with_error(*estimate)
            found |= self.properties.results(found.get("temperature", {}).get("mean", 0.0))
        if chains := self._averages.get("chains"):
            means, errors = chains.estimate()
            found |= {name: with_error(means[k], errors[k]) for k, name in enumerate(_CHAIN_SIZES)}
            if len(means) > 4:
                found["cos_angle"] = with_error(-means[4], errors[4])
                length = chains.estimate(lambda mean: analysis.persistence_length(mean[3:], mean[2]))
                found["persistence_length"] = with_error(*length)
        return found

    def snapshot(self) -> Snapshot:
        state = {f"kept/{name}": np.array(value) for name, value in self._kept.items()}
        for name, average in self._averages.items():
            state |= {f"{name}/{key}": value for key, value in average.snapshot().items()}
        return state | self.properties.snapshot()

    def restore(self, snapshot: Snapshot) -> None:
        groups: dict[str, Snapshot] = {}
        for key, value in snapshot.items():
            group, _, name = key.partition("/")
            groups.setdefault(group, {})[name] = value.copy()
        self._kept = groups.pop("kept", {})
        self.properties.restore(groups)
        self._averages = {name: analysis.BlockAverage() for name in groups}
        for name, state in groups.items():
            self._averages[name].restore(state)


def _csv(columns: Mapping[str, np.ndarray]) -> str:
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return "\n".join([",".join(columns), *(",".join(map(repr, row)) for row in rows)]) + "\n"
