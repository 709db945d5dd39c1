"""The built-in cases in stages, against decks that use LAMMPS's own `fix npt`. They take about an hour."""

import numpy as np
import pytest
from lammps_oracle import potential_file, start_lammps
from running import run_case

from atomistic.analysis import block_average

pytestmark = pytest.mark.long
SEEDS = (1, 2, 3)


def recorded(lmp, steps, every, *formulas):
    """Run, and return the formulas' values (k, rows)."""
    names = [f"value{k}" for k in range(len(formulas))]
    lmp.commands_list([f"variable {name} equal {text}" for name, text in zip(names, formulas, strict=True)])
    lmp.commands_list(["reset_timestep 0", *(f"fix {name} all vector {every} v_{name}" for name in names)])
    lmp.command(f"run {steps}")
    values = [[lmp.extract_fix(name, 0, 1, row) for row in range(steps // every + 1)] for name in names]
    lmp.commands_list([f"unfix {name}" for name in names])
    return np.array(values)


def agree(name, ours, theirs):
    """The means over seeds may differ by no more than the scatter between seeds."""
    print(f"\n{name}: {np.round(ours, 4)}, and in LAMMPS {np.round(theirs, 4)}")
    return abs(np.mean(ours) - np.mean(theirs)) < max(np.ptp(ours), np.ptp(theirs))


def test_the_polymer_has_the_densities_and_the_yield_stress_of_lammps(tmp_path):
    def binned(density):
        return density[:-1].reshape(8, -1).mean(axis=1)

    def peak(stress):
        """The highest mean over 3% of strain, up to 15%."""
        return np.convolve(stress[:76], np.full(15, 1 / 15), "valid").max()

    ours, theirs = [], []
    for seed in SEEDS:
        stages = run_case("cool-and-stretch", tmp_path / str(seed), f"run.seed={seed}").stages
        cooled, stretched = stages["cool"].energy, stages["stretch"].energy
        ours.append([*binned(cooled["density"]), peak(stretched["stress_xx"])])
        print("\nthe summary's yield stress:", stages["stretch"].summary.get("yield_stress"))
        lmp = start_lammps()
        lmp.commands_string(f"""
            atom_style molecular
            special_bonds fene
            read_data {tmp_path}/{seed}/melt/final.data
            bond_style fene
            bond_coeff 1 30 1.5 1 1
            pair_style lj/smooth/linear 2.5
            pair_coeff 1 1 1 1
            neigh_modify every 1 delay 0 check yes
            timestep 0.005
            velocity all zero linear
            fix move all npt temp 1 0.2 1 iso 0 0 5
        """)
        (density,) = recorded(lmp, 80_000, 400, "density")
        lmp.commands_string("""
            unfix move
            fix move all npt temp 0.2 0.2 1 y 0 0 5 z 0 0 5
            fix pull all deform 1 x erate 2e-3 remap x
        """)
        theirs.append([*binned(density), peak(recorded(lmp, 15_000, 200, "-pxx")[0])])
    ours, theirs = np.array(ours), np.array(theirs)
    errors = ours[:, :-1].mean(axis=0) / theirs[:, :-1].mean(axis=0) - 1
    print(
        f"\ndensities from T = 0.95 to 0.25: {ours[:, :-1].mean(axis=0).round(4)}, off by {errors.round(4)}"
    )
    assert agree("yield stress", ours[:, -1], theirs[:, -1]) and np.abs(errors).max() < 0.005


def test_copper_yields_as_in_lammps(tmp_path):
    ours, theirs = [], []
    for seed in SEEDS:
        pull = run_case("copper-tension", tmp_path / str(seed), f"run.seed={seed}").stages["pull"]
        ours.append(pull.energy["stress_xx"].max() / 1e4)
        print("\nthe summary's yield:", pull.summary["yield_stress"], pull.summary["yield_strain"])
        lmp = start_lammps()
        lmp.commands_string(f"""
            units metal
            lattice fcc 3.615
            region all block 0 10 0 10 0 10
            create_box 1 all
            create_atoms 1 box
            pair_style eam/alloy/opt
            pair_coeff * * {potential_file("Cu_mishin1.eam.alloy")} Cu
            neighbor 1 bin
            neigh_modify every 1 delay 0 check yes
            timestep 0.004
            velocity all create 600 {seed}
            fix move all npt temp 300 300 0.8 iso 0 0 4
            run 5000
            unfix move
            fix move all npt temp 300 300 0.8 y 0 0 4 z 0 0 4
            fix pull all deform 1 x erate 1e-3 remap x
        """)
        theirs.append(recorded(lmp, 32_000, int(pull.energy["step"][1]), "-pxx").max() / 1e4)
    assert agree("the highest stress in GPa", ours, theirs)


def test_lennard_jones_melts_as_in_lammps(tmp_path):
    ours = run_case("lj-melting", tmp_path).summary["temperature"]
    lmp = start_lammps()
    lmp.commands_string("""
        lattice fcc 0.95
        region all block 0 20 0 6 0 6
        create_box 1 all
        create_atoms 1 box
        mass 1 1
        pair_style lj/cut/opt 2.5
        pair_coeff 1 1 1 1
        neigh_modify every 1 delay 0 check yes
        timestep 0.005
        region half block 10 INF INF INF INF INF
        group liquid region half
        velocity all create 1.4 1
        fix move all npt temp 0.7 0.7 1 iso 1 1 5 drag 1
        run 4000
        unfix move
        fix move liquid nvt temp 2.5 2.5 0.5
        run 2000
        unfix move
        velocity all create 0.7 2
        fix move all npt temp 0.7 0.7 0.5 x 1 1 5 drag 1
        run 4000
        unfix move
        fix move all nph x 1 1 5 pchain 0
        run 40000
    """)
    theirs = block_average(recorded(lmp, 40_000, 200, "temp")[0])
    print(f"\nit melts at {ours}, and in LAMMPS at {theirs}")
    assert ours["mean"] == pytest.approx(theirs.mean, rel=0.02)
