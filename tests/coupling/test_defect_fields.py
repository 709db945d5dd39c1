"""The elastic fields of dislocations and cracks, against closed forms and matscipy."""

import numpy as np
import pytest
from materials import GPA, material

import atomistic as md
from coupling import Crack, Crystal, DefectField, Dislocation, InputError, griffith_intensity
from coupling.defects.stroh import Stroh
from meshless import Elastic

SCREW = ((1, 1, -2), (-1, 1, 0), (1, 1, 1))
EDGE = ((1, -1, 0), (1, 1, 1), (-1, -1, 2))
SLIP = ((1, 1, -2), (1, 1, 1), (1, -1, 0))
POINTS = np.random.default_rng(0).uniform(-60, 60, (40, 3))
X, Y = POINTS[:, 0], POINTS[:, 1]
R, THETA = np.hypot(X, Y), np.arctan2(Y, X)
NU = 0.3
ISOTROPIC = Stroh(Elastic.isotropic(3, young=2.6, poisson=NU).tangent)  # its shear modulus is 1


def relative(field):
    return field - field[0]


def test_an_isotropic_dislocation_is_volterras():
    """Hirth and Lothe, Theory of Dislocations, equations 3-2, 3-45 and 3-46."""
    found = ISOTROPIC.field(
        ISOTROPIC.dislocation(np.array([1.0, 0, 2])) * np.log(ISOTROPIC.variables(POINTS))
    )
    along = THETA + X * Y / (2 * (1 - NU) * R**2)
    across = -((1 - 2 * NU) * np.log(R**2) + (X**2 - Y**2) / R**2) / (4 * (1 - NU))
    assert relative(found) == pytest.approx(
        relative(np.column_stack([along, across, 2 * THETA])) / (2 * np.pi), abs=1e-6
    )


def test_an_isotropic_crack_is_irwins():
    found = ISOTROPIC.field(
        ISOTROPIC.crack(np.eye(len(ISOTROPIC.roots))[1]) * np.sqrt(ISOTROPIC.variables(POINTS))
    )
    size = np.sqrt(R / (2 * np.pi)) * (3 - 4 * NU - np.cos(THETA)) / 2
    assert found == pytest.approx(
        size[:, None] * np.column_stack([np.cos(THETA / 2), np.sin(THETA / 2), 0 * R]), abs=1e-5
    )


def cubic_constants(name):
    return dict(
        zip(("C11", "C12", "C44"), material(name).elastic_constants[[0, 0, 3], [0, 1, 3]], strict=True)
    )


@pytest.mark.parametrize(
    ("name", "orient", "burgers"),
    [("Fe", SCREW, [0.5, 0.5, 0.5]), ("Cu", EDGE, [0.5, -0.5, 0]), ("Cu", SLIP, [0, 0.5, -0.5])],
)
def test_an_anisotropic_dislocation_is_matscipys_at_the_displaced_atoms(name, orient, burgers):
    theirs = pytest.importorskip("matscipy.dislocation").AnisotropicDislocation
    crystal = material(name, orient)
    axes = np.array(orient)
    other = theirs(
        axes, axes[1], axes[2], crystal.lattice.constant * np.array(burgers), **cubic_constants(name)
    )
    points = POINTS[(R > 15) & (np.abs(Y) > 5)]
    found = DefectField(crystal, Dislocation(burgers, [0, 0]))(points)
    assert relative(found) == pytest.approx(relative(other.displacement(points + found)), abs=2e-5)


def test_an_anisotropic_crack_is_matscipys():
    theirs = pytest.importorskip("matscipy.fracture_mechanics.crack").CubicCrystalCrack
    other = theirs([1, 1, 1], [1, -1, 0], **cubic_constants("Si"))
    found = DefectField(material("Si", SLIP), Crack([0, 0], lambda t: 0.2 * t))(POINTS, 2.0)
    assert found[:, :2] == pytest.approx(
        np.column_stack(other.displacements_from_cartesian_coordinates(X, Y, 0.4)[:2]), abs=1e-5
    )


@pytest.mark.parametrize(
    ("name", "orient", "height", "wanted"), [("Si", SLIP, 1.176, 0.615), ("Fe", None, 0.7, 0.873)]
)
def test_griffiths_intensity_is_the_one_measured_with_lammps(name, orient, height, wanted):
    field = DefectField(material(name, orient), Crack([0, height], 1.0))
    assert GPA / 100 * griffith_intensity(field, [0, 0, 0]) == pytest.approx(wanted, abs=0.002)


TRIANGULAR = Crystal(md.Lattice("triangular", 1.0), md.Springs(1.0, 1.0))


@pytest.mark.parametrize(
    "defects",
    [
        [Dislocation([1, 0], [0.2, 0.43])],
        [Dislocation([-1, 0], [0.5, 0.0])],  # on a row of atoms
        [Dislocation([0.5, 0.5], [0.5, 0.0])],  # its glide plane is tilted
        [Dislocation([1, 0], [-9.8, 0.43]), Dislocation([-1, 0], [10.2, 0.43])],
    ],
)
def test_the_lattice_closes_across_the_cut(defects):
    sites = TRIANGULAR.lattice.sites([-60, -60], [60, 60], origin=[0, 0])
    field = DefectField(TRIANGULAR, defects)
    positions = sites + field(sites)
    away = (np.abs(sites).max(axis=1) < 55) & np.all(
        [np.linalg.norm(sites - at, axis=1) > 9 for at in field.places], axis=0
    )
    # A mismatch across the cut would leave forces of the order b / r. The field itself leaves b² / r³.
    forces = md.ForceField(md.Atoms(positions), md.Morse(0.5, 1.0, 1.0, 1.35)).forces(positions)
    assert np.abs(forces[away]).max() < 4e-4


def test_the_gradient_is_that_of_the_displacement():
    field = DefectField(
        material("Cu", EDGE), [Dislocation([0.5, -0.5, 0], [0, 0]), Dislocation([0, 0.5, -0.5], [70, 70])]
    )
    points = POINTS[R > 15]
    slopes = (
        np.stack([field(points + step) - field(points - step) for step in 0.01 * np.eye(3)], axis=2) / 0.02
    )
    assert field.slip_gradient(points) == pytest.approx(slopes, abs=2e-5)


@pytest.mark.parametrize("burgers", [[1 / 3, 1 / 3, 1 / 3], [0.5, 0, 0], [0, 0, 0]])
def test_a_burgers_vector_that_is_no_lattice_vector_is_refused(burgers):
    with pytest.raises(InputError, match="is no lattice vector"):
        DefectField(material("Cu", EDGE), Dislocation(burgers, [0, 1]))
