"""What is refused, or warned of, in the state from which a molecular run starts."""

import math

import numpy as np

import atomistic as md
from _groundwork.errors import InputError, RunError, place, warn
from bridging.molecular.atoms import LINKS_OF
from bridging.molecular.potentials import under
from bridging.schema.case import Case

_LARGE = 100_000  # atoms
_CLOSEST = 0.75  # of an atom's size
_DENSEST = 2.0  # atoms in the cube of their size. Close packing has 1.41.
_HOT = 0.5  # of the kinetic energy
_GRAMS = 1.66053907  # g/cm³ in one g/mol per Å³


def overlap(simulation: md.Simulation) -> str | None:
    """Name the closest two atoms, if they are so close that they must be a fault's cause."""
    atoms, length = simulation.atoms, simulation.force_field.length
    if not math.isfinite(length) or not any(
        term.name in ("lj", "morse", "eam", "lammps") for term in simulation.force_field.terms
    ):
        return None
    pairs = md.find_pairs(atoms.positions, _CLOSEST * length, atoms.box)
    distances = np.linalg.norm(pairs.separations(atoms.positions), axis=1)
    if len(distances) == 0:
        return None
    first, second = atoms.ids[[pairs.first[distances.argmin()], pairs.second[distances.argmin()]]]
    return (
        f"Atoms {first} and {second} overlap, {distances.min():.3g} apart. "
        "Move them, or add a [minimise] table."
    )


def mass_density(atoms: md.Atoms, volume: float) -> float | None:
    """Return the density in g/cm³, in units that have one."""
    has_grams = atoms.dimension == 3 and atoms.units.name in ("metal", "real")
    return _GRAMS * float(atoms.masses.sum()) / volume if has_grams else None


def refuse_a_crush(case: Case, simulation: md.Simulation) -> None:
    """Refuse a `density` at which the atoms cannot be kept apart, as one in g/cm³ is."""
    assert case.atoms is not None
    atoms, size, density = simulation.atoms, simulation.force_field.length, case.atoms.density
    if density and math.isfinite(size) and density * size**case.dimension > _DENSEST and overlap(simulation):
        grams = mass_density(atoms, len(atoms) / density)
        raise InputError(
            f"atoms.density: {density:g} atoms per volume leaves no room for atoms {size:.3g} across. "
            + (f"For {density:g} g/cm³, write {density**2 / grams:.5g}." if grams else "Lower it.")
        )


def refuse_a_broken_start(case: Case, simulation: md.Simulation) -> None:
    """A broken bond or an atom behind a wall at step 0 is bad input, and no failure of the run."""
    try:
        simulation.force_field.evaluate(simulation.atoms.positions)
    except RunError as error:
        key = "boundary" if simulation.constraints.boundary.targets(0.0).any() else "atoms"
        raise InputError(f"{'initial.displacement' if case.initial.displacement else key}: {error}") from None


def refuse_an_unstable_step(case: Case, simulation: md.Simulation) -> None:
    if case.run.step_count() == 0:
        return
    # The limit costs sixty steps' work. A large system is left to the check of its first step.
    atoms, dt = simulation.atoms, simulation.dt
    limit = simulation.stable_step(smooth=True) if len(atoms) < _LARGE else math.inf
    if dt >= limit:
        row = np.abs(simulation.force_field.evaluate(atoms.positions).forces).max(axis=1).argmax()
        strongest = f"atom {atoms.ids[row]} at {place(atoms.positions[row])}"
        raise InputError(
            f"run.dt: {dt:g} is unstable: the limit at the start is {limit:.3g}. "
            + (overlap(simulation) or f"Use a tenth of that. The force is largest on {strongest}.")
        )
    with under("run.dt"):
        simulation.check()


def warn_of_a_hot_start(case: Case, simulation: md.Simulation) -> None:
    """With no thermostat, what random atoms have of repulsion turns into heat."""
    assert case.atoms is not None
    if case.atoms.source != "count" or case.thermostat or not (asked := case.initial.temperature):
        return
    now = simulation.measure()
    if now.potential > _HOT * now.kinetic > 0:
        warn(
            f"initial.temperature: the atoms start so close that they will heat from {asked:g} to as much as "
            f"{asked * now.total / now.kinetic:.3g}. Raise atoms.min_distance, or add [minimise] or "
            "[thermostat]."
        )


def refuse_atoms_outside_a_chamber(atoms: md.Atoms, terms: list[md.Term]) -> None:
    for term in terms:
        if isinstance(term, md.Chamber):
            radii = np.linalg.norm(atoms.positions - (term.centre or 0.0), axis=1)
            if radii.max() > term.radius:
                raise InputError(
                    f"atoms: atom {atoms.ids[radii.argmax()]} is {radii.max():.6g} from the centre, "
                    f"outside the chamber of radius {term.radius:g}. Move it inside."
                )


def warn_of_idle_links(atoms: md.Atoms, terms: list[md.Term]) -> None:
    for links in dict.fromkeys(LINKS_OF.values()):
        kinds = [kind for kind in LINKS_OF if LINKS_OF[kind] == links]
        if (count := len(getattr(atoms, links))) and not any(term.name in kinds for term in terms):
            warn(
                f"atoms.file: its {count} {links} exert no force, for no [[potential]] has the kind "
                f"{' or '.join(kinds)}."
            )
