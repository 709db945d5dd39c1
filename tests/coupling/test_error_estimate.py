"""A run's estimate of its own error, against the true one. `benchmarks/survey` has many more cases."""

import warnings

import numpy as np
import pytest
from bodies import block, chain, crystal, packet

import atomistic as md
from coupling import (
    AtomisticTwin,
    CoupledBody,
    CoupledDynamics,
    Dislocation,
    ForceBased,
    InputWarning,
    QuasiStatic,
    QuasiStaticTwin,
)

PLANE = crystal("triangular", "lj")
A = PLANE.lattice.spacing


def sheared(reach, **options):
    """Among atoms alone, its dislocation glides to x = 32.9 by t = 4."""
    shear = md.Prescribed("outer", lambda x, t: 0.001 * t * x[:, ::-1] * [1, 0])
    body = CoupledBody(
        PLANE,
        block([-18, -18], [reach + 10, 18]),
        block([-64, -64], [64, 64]),
        2.8,
        overlap=10,
        coarsest=14,
        origin=[0, 0],
        conditions=[shear],
        defects=[Dislocation([1, 0], [0.2, 0.48])],
    )
    return QuasiStatic(body, **options)


def test_a_dislocation_that_the_overlap_holds_is_warned_of_with_its_place():
    loading = sheared(12)
    with pytest.warns(InputWarning, match=r"holds back a defect at \([789]\.\d+, .*coupling.adaptive = true"):
        loading.run(4)
    assert loading.error_estimate > 0.3


def test_one_with_room_is_not():
    loading = sheared(48)
    with warnings.catch_warnings(action="error", category=InputWarning):
        loading.run(4)
        loading.review()
    assert loading.error_estimate < 0.02


def test_estimating_changes_nothing():
    plain, asked = sheared(12), sheared(12)
    with warnings.catch_warnings(action="ignore"):
        for _ in range(3):
            plain.run(1)
            asked.run(1)
            assert asked.error_estimate > 0
    assert np.array_equal(plain.displacements, asked.displacements)


@pytest.mark.parametrize(("length", "is_large"), [(24, True), (90, False)])
def test_a_bent_strips_estimate_is_near_its_error(length, is_large):
    ends = [md.Prescribed("xmin"), md.Prescribed("xmax", [0, 0.3], name="end")]
    regions = (block([-size, -8], [size, 8], A) for size in (13, length))
    body = CoupledBody(PLANE, *regions, 2.5 * A, overlap=8 * A, origin=[0, 0], conditions=ends)
    coupled, twin = QuasiStatic(body), QuasiStaticTwin(body)
    error = abs(coupled.loads()["end"][1] / twin.loads()["end"][1] - 1)
    assert error < 1.5 * coupled.error_estimate + 0.01 and coupled.error_estimate < 2 * error + 0.01
    with warnings.catch_warnings(record=True, action="always") as said:
        coupled.review()
    assert any("layers of atoms at its surface" in str(each.message) for each in said) == is_large


@pytest.mark.parametrize(
    ("width", "k", "coarsest", "cure"),
    [
        (40, 0.0, None, None),
        (40, 0.0, 4.0, None),
        (12, 0.0, 12.0, "too short for the nodes there.*Lower coupling.coarsest"),
        (20, 1.2, None, "do not get through. Lower continuum.spacing"),
    ],
)
def test_a_waves_estimate_is_near_its_error(width, k, coarsest, cure):
    body = chain(200, 420, coarsest=coarsest)
    motion = CoupledDynamics(body, ForceBased(), dt=0.05)
    twin = AtomisticTwin(body, 0.05)
    for run in (motion, twin):
        run.start(*packet(-90, width, k))
        run.run(time=380)
    error = twin.compare(motion).displacement_error
    assert (error > 0.05) == bool(cure) and error / 3 < motion.error_estimate < 3 * error
    with pytest.warns(InputWarning, match=cure) if cure else warnings.catch_warnings(action="error"):
        motion.review()


def test_heat_is_no_error():
    motion = CoupledDynamics(chain(), ForceBased(), dt=0.05)
    motion.start(temperature=1e-4)
    motion.run(time=200)
    assert motion.error_estimate < 0.01


@pytest.mark.parametrize("seed", [5, 19])
def test_the_survey_runs_its_cases_both_ways(seed, tmp_path):
    finding = pytest.importorskip("surveying").survey(seed, tmp_path)
    assert finding.error < 0.01 and not finding.said if seed < 19 else finding.error > 0.05 and finding.said
