"""Nothing grows under the force-based tie, and a run stops if something does."""

import numpy as np
import pytest
from bodies import chain
from growth import BODIES, at_rest, fastest_growth

from coupling import CoupledDynamics, ForceBased, History, InputWarning, RunError
from coupling.methods.force_based import profiles

CHAINS = [name for name in BODIES if "chain" in name]
OTHERS = [name for name in BODIES if name not in (*CHAINS, "ball")]


@pytest.fixture
def pushing_dashpots(monkeypatch):
    """A tie whose dashpots on the atoms push instead of pulling."""
    usual = profiles.Profiles.at

    def wrong(self, *place):
        constants = usual(self, *place)
        return constants._replace(atom_dashpot=-0.05 * constants.atom_dashpot)

    monkeypatch.setattr(profiles.Profiles, "at", wrong)


@pytest.mark.parametrize("name", [*CHAINS, *(pytest.param(name, marks=pytest.mark.long) for name in OTHERS)])
def test_no_mode_of_a_cycle_grows(name):
    body = BODIES[name]()
    mirrors = () if name in CHAINS else (0,) if body.layout.periodic.any() else (0, 1)
    rate = fastest_growth(at_rest(body), mirrors)
    print(f"\n{name}: the fastest growth is {rate:.1e} c/a")
    assert rate < 1e-7


def test_the_eigenvalues_would_show_growth(pushing_dashpots):
    assert fastest_growth(at_rest(chain(30, 70, 10))) > 1e-4


def test_a_run_stops_if_the_tie_makes_energy(pushing_dashpots):
    motion = CoupledDynamics(chain(30, 70, 20), ForceBased())
    motion.start(lambda x: 1e-3 * np.sin(x**2))
    with pytest.raises(RunError, match="the coupling has made energy"):
        motion.run(time=2000)
    assert motion.energies().total < 10 * motion.initial_energy


def test_a_long_cycle_is_warned_of_and_stays_bounded():
    with pytest.warns(InputWarning, match="may make energy"):
        motion = CoupledDynamics(chain(30, 80, 20), ForceBased(), dt=0.05, substeps=24)
    motion.start(lambda x: 1e-3 * np.sin(x**2))
    motion.run(time=1200)
    assert motion.energies().total < 0.5 * motion.initial_energy


@pytest.mark.long
@pytest.mark.parametrize("name", BODIES)
def test_rough_motion_only_fades_over_a_million_steps(name):
    motion = at_rest(BODIES[name]())
    resting = motion.energies().total
    crystal = motion.body.crystal
    speed = 1e-3 * crystal.wave_speed
    motion.start(
        velocity=lambda x: speed * np.sin(1e3 * x[:, ::-1] + np.sum(x**2, axis=1, keepdims=True)),
        relax=bool(motion.body.conditions),
    )
    motion.run(1_000_000, history := History(5000))
    left = (history["total"] - resting) / (history["total"][0] - resting)
    # A free body also turns, which swings its blended potential energy. So the motion itself is compared.
    moving = history["kinetic"] / history["kinetic"][0]
    middle, last = (part.max() for part in np.array_split(moving, 3)[1:])
    print(f"\n{name}: {middle:.2g} of the kinetic energy is left midway, and {last:.2g} late")
    assert left.max() < 1.02 and last < middle + 1e-3
