"""Find the force-based bridge's numbers, and write them to `coupling/methods/force_based/tuned.py`.

    python benchmarks/tune_bridge.py DIMENSION [--starts N] [--steps N]

DIMENSION is 1, or 2 for the table that serves 2D and 3D. Plane waves meet flat overlaps of many widths,
node spacings and time steps, with the mass matrix that a run uses. Their reflections are made least, while:

- passivity: for any mix of waves that arrive from both sides, less energy leaves than arrives;
- long waves pass: at 16 nodes a wavelength, at most 0.45% is lost;
- the nodes' dashpots stay weak enough for an explicit step.

It goes on from the present table, or with `--starts` from the best of so many random ones.
Afterwards, run `tune_bath.py`.
"""

import argparse
import importlib
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

import atomistic as md
from coupling import Crystal, stress_free_spacing
from coupling.material.phonons import Phonons
from coupling.methods.force_based import tuned
from coupling.methods.force_based.profiles import CYCLES, Profiles
from coupling.reflection.leads import adjoint
from coupling.reflection.strip import Strip
from coupling.reflection.waves import PRESSURE, SHEAR, Ray, Waves

# Each number's first guess, and the range that it must keep to.
NUMBERS = {
    "ramp": (0.45, 0.2, 1.0),
    "ramp_start": (0.02, 0.002, 0.4),
    "atom_spring": (0.2, 0.01, 1.5),
    "atom_spring_rise": (2.0, 0.7, 10),
    "atom_spring_end": (0.05, 0.003, 1.0),
    "atom_dashpot": (0.25, 0.02, 2),
    "atom_dashpot_rise": (2.2, 1, 6),
    "atom_dashpot_end": (1.3, 0.05, 4),
    "node_spring": (0.08, 0.01, 0.6),
    "node_spring_fall": (1.0, 0.5, 6),
    "node_spring_lean": (1.0, 0.05, 10),
    "node_dashpot": (0.5, 0.05, 1.3),
    "node_dashpot_fall": (1.0, 0.1, 10),
    "node_dashpot_lean": (1.0, 0.05, 10),
    "smoothing": (0.8, 0.1, 2),
    "smoothing_rise": (2.0, 0.7, 5),
    "smoothing_fall": (2.2, 1, 5),
    "viscosity": (0.025, 0.005, 0.3),
    "viscosity_rise": (2.0, 0.7, 6),
    "viscosity_fall": (2.0, 0.7, 6),
    "smoothing_reach": (2.0, 1, 5),
}
PROFILES = ("atom_spring", "atom_dashpot", "node_spring", "node_dashpot", "smoothing", "viscosity")
NUMBERS |= {f"{name}_{bend}": (1.0, 0.2, 5) for name in PROFILES for bend in ("waist", "ripple")}
LOWEST, HIGHEST = np.log([limits[1:] for limits in NUMBERS.values()]).T
FEATURES = 4
SHORT, MIDDLING = 0.1, 0.5
MARGIN = 0.01  # of (ka)²: the unit in which a gain of long waves is measured
NUDGE = 1e-6


def excess(x):
    """Return max(x, 0), rounded so that the optimiser sees a constraint before it meets it."""
    return 0.3 * np.logaddexp(0, x / 0.3)


def crystal_of(kind: str, law: md.Term) -> Crystal:
    return Crystal(md.Lattice(kind, stress_free_spacing(kind, law)), law)


class Trial:
    """One overlap and its waves. Lengths are in atomic spacings, and `cycle` is as in `CYCLES`."""

    def __init__(self, crystal, nodes, spacing, cycle, offset=0.0, axis=0, weight=1.0):
        self.label = f"{crystal.lattice.kind}, {nodes} nodes {spacing} apart, cycle {cycle}, axis {axis}"
        self.crystal = crystal
        self.spacing = h = spacing * crystal.lattice.spacing
        profiles = Profiles(crystal, h, table_of(np.zeros((len(NUMBERS), FEATURES))))
        self.features = profiles.features(np.array([nodes * h]))[:, 0]
        tau = cycle * profiles.length / profiles.speed
        waves, self.slants, is_pressure = self._waves(axis, tau)
        self.strip = Strip(
            crystal, waves, node_spacing=h, width=nodes * h, cycle=tau, axis=axis, offset=offset * h
        )

        k = np.linalg.norm(waves.wavevectors, axis=1)
        is_long = k * h < 1.001 * 2 * np.pi / 16
        narrowness = 8 / min(nodes, nodes * spacing / 2.5)
        self.allowed = 3e-5 * narrowness ** (3.5 if narrowness > 1 else 2) / weight
        self.allowed = (
            self.allowed
            * np.where(is_long, 0.1 if crystal.dimension == 1 else 0.3, 1)
            * np.interp(self.slants, [0, 22, 42, 62], [0.7, 1.2, 2, 70])
        )
        self.must_pass = np.isclose(k * h, 2 * np.pi / 16) & is_pressure & (self.slants == 0)
        self.margin = MARGIN * np.minimum(waves.frequencies * profiles.length / profiles.speed, 0.5) ** 2
        self.passing_weight = weight**2 / max(narrowness, 1) ** 3 * (2 if crystal.dimension == 1 else 0.15)

    def _around_cut_off(self, ray, tau):
        """A chain's reflection has a narrow peak at the highest frequency that the nodes carry."""
        k = np.linspace(1.3, 1.8, 101) / self.spacing
        strip = Strip(
            self.crystal, ray.waves(k), node_spacing=self.spacing, width=3 * self.spacing, cycle=tau
        )
        last = k[strip.ports[:, :, 2].any(axis=1)].max()
        return last * (1 + np.array([-30, -15, -6, -2, 0, 1, 2, 3.5, 6, 12, 25]) / 1000)

    def _waves(self, axis, tau):
        d = self.crystal.dimension
        phonons = Phonons(self.crystal)
        long = 2 * np.pi / (16 * self.spacing) * np.array([0.2, 0.5, 1])
        # k h: close around the nodes' cut-off, and on to where they reflect as a grating.
        coarse = [0.6, 0.85, 1.1, 1.3, 1.45, 1.53, 1.6, 1.68, 1.8, 2.0, 2.3, 2.7, 3.1, 3.6]
        middle = np.array(np.linspace(0.5, 2.6, 22) if d == 1 else coarse) / self.spacing
        parts, slants, is_pressure = [], [], []
        for slant in [0] if d == 1 else [0, 22, 42, 62]:
            for wave in [PRESSURE] if d == 1 else [SHEAR, PRESSURE]:
                ray = Ray(phonons, wave, axis, slant)
                last = (0.905 if d == 1 else 0.8) * ray.last_wavenumber()
                short = last * np.sin(np.linspace(0.35, np.pi / 2, 22 if d == 1 else 4))
                k = np.concatenate([long, middle[middle < last][:: 2 if slant > 50 else 1]])
                if slant < 30:  # at a steeper one, short waves hardly move towards the overlap
                    k = np.concatenate([k, short, self._around_cut_off(ray, tau) if d == 1 else []])
                k = k[ray.arrive(k)]
                parts.append(ray.waves(k))
                slants += [slant] * len(k)
                is_pressure += [wave == PRESSURE] * len(k)
        return Waves(*map(np.concatenate, zip(*parts, strict=True))), np.array(slants), np.array(is_pressure)

    def terms(self, logarithms):
        table = table_of(np.outer(logarithms, np.eye(FEATURES)[0]))
        return self.strip.terms(Profiles(self.crystal, self.spacing, table))

    def figures(self, scattering):
        """Return the parts that come back and that pass, and the most that any mix of waves gains."""
        back, on = np.split(np.abs(scattering @ self.strip.incoming[:, :, None])[:, :, 0] ** 2, 2, axis=1)
        gain = np.linalg.eigvalsh(adjoint(scattering) @ scattering)[:, -1] - 1
        return back.sum(axis=1), on.sum(axis=1), gain

    def misfits(self, scattering, logarithms):
        back, on, gain = self.figures(scattering)
        outside = np.maximum(np.maximum(LOWEST - logarithms, logarithms - HIGHEST), 0)
        return np.concatenate(
            [
                (back / self.allowed) ** (1 if self.crystal.dimension == 1 else 0.75),
                10 * excess(gain / self.margin + 0.3),
                self.passing_weight * excess((0.9954 - on[self.must_pass]) / 1.5e-4),
                30 * outside,
            ]
        )

    def scattering(self, logarithms):
        return self.strip.scattering(self.strip.system(self.terms(logarithms)))

    def slopes(self, logarithms):
        """Return the misfits' derivatives. With S = −i Q†A⁻¹Q − I, a change is i (A⁻†Q)† dA (A⁻¹Q)."""
        terms = self.terms(logarithms)
        system = self.strip.system(terms)
        ports = self.strip.ports
        shape = (len(ports), -1, self.crystal.dimension, ports.shape[2])
        right = np.linalg.solve(system, ports).reshape(shape)
        left = np.linalg.solve(adjoint(system), ports).conj()
        scattering = self.strip.scattering(system)
        here = self.misfits(scattering, logarithms)
        columns = []
        for nudged in (logarithms + NUDGE * np.eye(len(logarithms)))[
            ::-1
        ]:  # the ramp, which costs most, last
            push = np.zeros(right.shape, dtype=complex)
            for before, after in zip(terms, self.terms(nudged), strict=True):
                if (change := after.across - before.across).any():
                    turned = (before.components[:, None] @ right).reshape(*right.shape[:2], -1)
                    push += (change @ turned.view(float)).view(complex).reshape(right.shape)
            moved = scattering + 1j * np.swapaxes(left, 1, 2) @ push.reshape(ports.shape)
            columns.append((self.misfits(moved, nudged) - here) / NUDGE)
        return np.column_stack(columns[::-1])


def trials(dimension):
    """Return the overlaps to tune on. The first three are the commonest."""
    usual, long = CYCLES[dimension]
    if dimension == 1:
        chain = crystal_of("chain", md.Springs(1.0, 1.0))
        soft = crystal_of("chain", md.LennardJones(cutoff=2.5, shift="force"))
        found = [
            Trial(chain, 8, 2.5, cycle, offset, weight=1.5)
            for cycle, offset in ((MIDDLING, 0), (SHORT, 0), (MIDDLING, 0.6))
        ]
        found += [Trial(chain, 4, 2.5, cycle) for cycle in (MIDDLING, SHORT)]
        found += [Trial(soft, 8, 2.5, MIDDLING, 0.3, weight=0.3)]
        for nodes in (3, 4, 5.5, 8, 11, 16):
            found += [
                Trial(chain, nodes, 2.5, long, 0.5, weight=0.1),
                Trial(chain, nodes, 2.5, SHORT, weight=0.2),
            ]
            found += [
                Trial(chain, nodes, 1.6, MIDDLING, weight=0.05),
                Trial(chain, nodes, 5.0, MIDDLING, 0.4, weight=0.1),
            ]
        return found
    plane = crystal_of("triangular", md.LennardJones(cutoff=2.5, shift="force"))
    solid = crystal_of("fcc", md.LennardJones(cutoff=1.9, shift="force"))
    found = [
        Trial(plane, 8, 2.5, usual, 0.5, 0),
        Trial(plane, 8, 2.5, MIDDLING, 0, 1),
        Trial(plane, 8, 2.5, SHORT, 0.3, 1),
    ]
    found += [Trial(plane, 5.5, 2.5, usual, 0.5, 1), Trial(plane, 4, 2.5, usual, 0, 1, 0.5)]
    found += [
        Trial(plane, 3, 2.5, SHORT, 0.4, 1, 0.3),
        Trial(plane, 3, 2.5, usual, 0, 1, 0.3),
        Trial(plane, 15, 2.5, usual, 0.3, 1, 0.2),
    ]
    found += [Trial(plane, 6, 2.5, long, 0, 1, 0.2), Trial(plane, 8, 1.6, MIDDLING, 0, 1, 0.2)]
    found += [Trial(plane, 6, 4.5, usual, 0.5, 1, 0.2)]
    return [
        *found,
        Trial(solid, 4.6, 2.35, usual, 0.5, weight=0.1),
        Trial(solid, 8, 2.35, SHORT, weight=0.02),
    ]


def table_of(coefficients):
    return dict(zip(NUMBERS, coefficients, strict=True))


def tune(chosen, start, steps):
    """Return the best coefficients (numbers, features) near `start`, and their cost."""
    calm = np.diag(
        np.tile([0, 1, 2, 1], len(NUMBERS))
    )  # the numbers change with the overlap only as they must

    def misfits(x):
        each = [x.reshape(start.shape) @ trial.features for trial in chosen]
        return np.concatenate(
            [*(t.misfits(t.scattering(e), e) for t, e in zip(chosen, each, strict=True)), calm @ x]
        )

    def slopes(x):
        parts = [
            np.kron(trial.slopes(x.reshape(start.shape) @ trial.features), trial.features) for trial in chosen
        ]
        return np.vstack([*parts, calm])

    # From zero, so that the first steps are short ones.
    x = start.ravel()
    found = least_squares(
        lambda d: misfits(x + d), 0 * x, lambda d: slopes(x + d), x_scale=0.5, max_nfev=steps, ftol=1e-4
    )
    return (x + found.x).reshape(start.shape), found.cost


def report(chosen, coefficients):
    for trial in chosen:
        back, on, gain = trial.figures(trial.scattering(coefficients @ trial.features))
        steep = back[trial.slants < 50]
        print(
            f"{trial.label:58} reflects {steep.max():.1e} at most and {steep.mean():.1e} on average, "
            f"passes {on[trial.must_pass].min():.2%}, gains {(gain / trial.margin).max():+.1f} margins"
        )


def write(changes):
    """Rewrite the tables with these numbers changed, by dimension."""
    tables = {d: table | changes.get(d, {}) for d, table in importlib.reload(tuned).TUNED.items()}
    lines = ['"""The force-based bridge\'s numbers, from `benchmarks/tune_bridge.py` and `tune_bath.py`."""']
    lines += ["", "TUNED = {"]
    for dimension, table in sorted(tables.items()):
        rows = (f'        "{name}": ({", ".join(f"{v:.4f}" for v in row)}),' for name, row in table.items())
        lines += [f"    {dimension}: {{", *rows, "    },"]
    Path(tuned.__file__).write_text("\n".join([*lines, "}", ""]), encoding="utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("dimension", type=int, choices=(1, 2))
    parser.add_argument("--starts", type=int, default=0)
    parser.add_argument("--steps", type=int, default=30)
    arguments = parser.parse_args()
    overlaps = trials(arguments.dimension)
    found = []
    for seed in range(arguments.starts):
        guess = np.log([number[0] for number in NUMBERS.values()])
        guess += np.random.default_rng(seed).normal(0, 0.5 * (seed > 0), len(guess))
        guess = np.outer(guess.clip(LOWEST, HIGHEST), np.eye(FEATURES)[0])
        found.append(tune(overlaps[: 4 - arguments.dimension], guess, arguments.steps))
        print(
            f"start {seed}: cost {found[-1][1]:.3g}", np.exp(found[-1][0][:, 0]).round(3).tolist(), flush=True
        )
    if found:
        first = min(found, key=lambda pair: pair[1])[0]
    else:
        first = np.array([tuned.TUNED[arguments.dimension][name] for name in NUMBERS])
    best, cost = tune(overlaps, first, arguments.steps)
    print(f"cost {cost:.3g}")
    report(overlaps, best)
    write({arguments.dimension: table_of(best)})
