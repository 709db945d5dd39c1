"""What `bridging potential` draws, against the potentials' formulas."""

import numpy as np
import pytest
from running import cli

import atomistic as md
from bridging import plot_potentials


def lennard_jones(r):
    return 4 * (r**-12.0 - r**-6.0)


def in_view(axes, line=0):
    """Return the points of a curve that lie within the axes."""
    x, y = axes.lines[line].get_data()
    low, high = axes.get_ylim()
    return x[(y >= low) & (y <= high)], y[(y >= low) & (y <= high)]


def test_plotted_forces_are_the_slopes_of_the_plotted_energies():
    terms = [md.LennardJones(shift="force"), md.FENE(30, 1.5), md.FENE(30, 2.0)]
    terms += [md.Angle(5, 180), md.Dihedral(1)]
    axes = np.reshape(plot_potentials(terms).axes, (2, 3))
    assert axes[0, 1].get_legend().texts[1].get_text() == "fene, max_length = 2.0"
    for top, bottom, unit, count in zip(*axes, (1, 1, np.pi / 180), (1, 2, 2), strict=True):
        for line in range(count):
            x, energy = top.lines[line].get_data()
            slopes = np.gradient(energy, unit * x)
            at, forces = in_view(bottom, line)
            assert -slopes[np.isin(x, at)][1:-1] == pytest.approx(forces[1:-1], rel=5e-3, abs=0.05)


def test_angles_and_dihedrals_share_a_full_turn():
    top, _ = plot_potentials([md.Angle(5, 120), md.Dihedral(1)]).axes
    assert top.get_xlim() == (0, 360)
    degrees, energy = top.lines[0].get_data()
    made = np.arccos(np.cos(np.radians(degrees)))
    assert energy == pytest.approx(5 * (made - 2 * np.pi / 3) ** 2, abs=1e-9)


def test_a_range_is_never_ignored():
    assert plot_potentials(md.Dihedral(1), span=(-90, 90)).axes[0].get_xlim() == (-90, 90)
    mixed = [md.LennardJones(), md.Angle(5, 120)]
    pairs, angles, *_ = plot_potentials(mixed, span=(1, 2), angles=(90, 150)).axes
    assert (pairs.get_xlim(), angles.get_xlim()) == ((1, 2), (90, 150))
    with pytest.warns(md.InputWarning, match="--angles"):
        plot_potentials(mixed, span=(1, 2))
    with pytest.raises(md.InputError, match="no angle"):
        plot_potentials(md.LennardJones(), angles=(0, 90))


@pytest.mark.parametrize("others", [[], [md.LennardJones()]])
def test_a_short_force_shifted_cutoff_keeps_its_wall(others):
    top = plot_potentials([md.LennardJones(cutoff=1.3775, shift="force"), *others]).axes[0]
    assert in_view(top)[1].max() > 1  # ε


def test_a_range_from_zero_keeps_the_well_in_view():
    low, high = plot_potentials(md.LennardJones(), span=(0, 3)).axes[0].get_ylim()
    assert low < -1 and high < 30


def test_fene_is_seen_to_diverge():
    top = plot_potentials(md.FENE(30, 1.5)).axes[0]
    assert in_view(top)[0].max() > 1.495
    assert np.nanmax(top.lines[0].get_ydata()) > top.get_ylim()[1]
    assert top.get_xlim()[1] > 1.5


@pytest.mark.parametrize(
    ("term", "energy", "distance"),
    [
        (md.LennardJones(cutoff=1.5, shift="force"), -0.001, (2000 * (1 + 0.999**0.5)) ** (1 / 6)),
        (md.Morse(1.0, 2.0, 1.0, 3.0), -0.19, 1 + np.log(10) / 2),
        (md.PairFunction(lambda r: np.exp(-r), cutoff=5.0), 0.05, np.log(20)),
    ],
)
def test_the_tail_is_marked_where_it_has_the_energy(term, energy, distance):
    top = plot_potentials(term, tail=energy).axes[0]
    assert top.lines[1].get_xdata()[0] == pytest.approx(distance, rel=1e-6)
    assert top.get_xlim()[1] > distance


def test_a_tail_that_is_never_reached_is_refused(tmp_path):
    outcome = cli("potential", "lj", "--tail", "-2", "--out", tmp_path / "figure.png")
    assert outcome.status == 2 and "reaches the energy -2" in outcome.err


def test_a_lammps_style_is_drawn_for_two_lone_atoms():
    pytest.importorskip("lammps")
    r, energy = in_view(plot_potentials(md.Lammps("lj/cut 2.5", "* * 1 1")).axes[0])
    assert energy == pytest.approx(np.where(r < 2.5, lennard_jones(r), 0), abs=1e-9)
    assert r[0] < 1 and r[-1] > 2.5
