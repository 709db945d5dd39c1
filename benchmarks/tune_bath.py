"""Find the numbers of the force-based bridge's heat bath, and write them to `tuned.py`.

    python benchmarks/tune_bath.py DIMENSION ...

Waves from all over a crystal's zone leave flat overlaps of many widths and node spacings. Each should leave
at the bath's temperature, and their mean must: when warm waves arrive, as they do where waves scatter one
another, and however often each is sent back to the overlap undisturbed, as in a chain.
"""

import argparse
import itertools

import numpy as np
from scipy.optimize import least_squares
from tune_bridge import FEATURES, MIDDLING, crystal_of, write

import atomistic as md
from coupling.material.phonons import Phonons
from coupling.methods.force_based.profiles import BATH, WARM_CHAIN_WIDTHS, Profiles
from coupling.reflection.strip import Strip
from coupling.reflection.waves import Waves

KINDS = {1: "chain", 2: "triangular", 3: "fcc"}
OVERLAPS = [(8, 2.5)] * 3 + list(itertools.product((3, 4, 5.5, 8, 11, 16), (1.8, 2.5, 4.5)))
"""Widths in node spacings, and node spacings in the lattice's length. The usual one counts most."""
PLACINGS = [(0.0, 0.35), (0.25, 0.85), (0.5, 0.1), (0.75, 0.6)]
"""Where the nodes and the atoms may lie in an overlap: the offsets and gaps of `Strip`, in their spacings."""
MIXING = 1.1
"""In c / a. Below this frequency, the waves of a Lennard-Jones chain are seen to share their heat."""
RETURNS = {1: 50, 4: 50, 16: 50, 64: 50, 256: 35, 2**30: 25}
"""How often the waves have met the overlap, and the weight of the mean's error by then."""


def leaving_waves(crystal, axis, node_spacing):
    """Return waves that run from the overlap into the atoms, and their shares of the heat and of its flux."""
    d = crystal.dimension
    phonons = Phonons(crystal)
    reciprocal = 2 * np.pi * np.linalg.inv(crystal.lattice.primitive.edges).T
    faces = np.array([n for n in itertools.product((-1, 0, 1), repeat=d) if any(n)]) @ reciprocal
    normal, sideways = np.eye(d)[[axis, (axis + 1) % d]]
    wavevectors, shares = [], []
    for slant in np.radians([0] if d == 1 else np.arange(7.5, 90, 15)):
        direction = np.cos(slant) * normal + np.sin(slant) * sideways
        last = 0.5 / np.max(faces @ direction / np.sum(faces**2, axis=1))
        middle = min(3 / node_spacing, 0.6 * last)  # longer waves than this need the closer look
        edges = np.append(
            np.linspace(0, middle, 40 if d == 1 else 12)[:-1], np.linspace(middle, last, 20 if d == 1 else 8)
        )
        wavevectors.append(np.outer((edges[1:] + edges[:-1]) / 2, direction))
        shares.append(np.diff(edges**d) * (np.sin(slant) if d == 3 else 1))
    k = np.vstack(wavevectors)
    frequencies, polarisations = phonons.modes(k)
    speeds = (phonons.modes(k + 1e-6 * normal)[0] - frequencies).ravel() / 1e-6

    # A wave that runs towards the overlap gives way to its mirror image.
    mirrors = np.where(speeds[:, None] > 0, 1 - 2 * normal, 1)
    waves = Waves(
        mirrors * k.repeat(d, axis=0), frequencies.ravel(), mirrors * polarisations.mT.reshape(-1, d)
    )
    heat = np.concatenate(shares).repeat(d)
    return waves, heat / heat.sum(), heat * abs(speeds) / (heat @ abs(speeds))


class Trial:
    """One overlap as a source of heat."""

    def __init__(self, crystal, nodes, spacing, offset, gap, axis):
        self.label = f"{nodes} nodes {spacing} apart, at {offset}"
        self.scatters = crystal.dimension > 1
        self.weight = 1.0 if self.scatters or nodes >= WARM_CHAIN_WIDTHS[0] else 0.2
        h = spacing * Profiles(crystal, 1.0).length
        profiles = Profiles(crystal, h)
        waves, self.heat, self.flux = leaving_waves(crystal, axis, h)
        cycle = MIDDLING * profiles.length / profiles.speed
        strip = Strip(
            crystal,
            waves,
            node_spacing=h,
            width=nodes * h,
            cycle=cycle,
            axis=axis,
            offset=offset * h,
            gap=gap,
        )
        scattering, (plain, smoothed, rough) = strip.heat(profiles)
        self.features = profiles.features(np.array([nodes * h]))[:, 0]
        self.frequencies = waves.frequencies[:, None] * h / profiles.speed
        self.channels = abs(strip.incoming) ** 2
        self.kept = abs(scattering) ** 2
        self.absorbed = 1 - np.sum(self.channels * self.kept.sum(axis=2), axis=1)
        self.is_long = self.frequencies[:, 0] < MIXING * spacing
        self.left = np.array([np.linalg.matrix_power(self.kept, times) for times in RETURNS])
        pairs = (plain, plain), (plain, 2 * smoothed), (smoothed, smoothed), (rough, rough)
        *self.from_atoms, self.from_nodes = (np.sum(a * b.conj(), axis=2).real for a, b in pairs)
        self.in_continuum = self.kept.any(axis=2) & (np.arange(self.kept.shape[1]) >= self.kept.shape[1] / 2)

    def errors(self, coefficients):
        """Return each wave's error in temperature (returns, w), and that of the continuum's waves (w,)."""
        sharpness, cut_off, on_atoms, on_nodes = np.exp(coefficients @ self.features)
        passed = self.frequencies**2 / (self.frequencies**2 + cut_off**2)
        emitted = on_atoms * passed * np.polynomial.polynomial.polyval(sharpness, self.from_atoms)
        emitted += on_nodes * self.from_nodes
        settled = np.linalg.solve(np.eye(emitted.shape[1]) - self.kept, emitted[:, :, None]) - 1
        so_far = (settled - self.left @ settled)[..., 0]
        return np.sum(self.channels * so_far, axis=2), np.sum(self.in_continuum * so_far[0], axis=1)

    def misfits(self, coefficients):
        on_atoms, on_nodes = self.errors(coefficients)
        means = np.array([*RETURNS.values()]) * (on_atoms @ self.heat)
        # The heat of the waves that pass cannot make up for a lack in the others.
        absorbed = 100 * on_atoms[-1] @ (self.heat * (self.absorbed > 0.5))
        each = 10 * np.sqrt(self.heat) * [on_atoms[-1], on_nodes]
        return np.concatenate([means, [absorbed, 100 * self.scattered(on_atoms)], *each])

    def scattered(self, errors):
        """Return the mean error when waves scatter one another. In a chain only the long ones do."""
        if self.scatters:
            return errors[0] @ self.flux
        shared = np.average(errors[-1], weights=self.flux * self.absorbed * self.is_long)
        return np.where(self.is_long, shared, errors[-1]) @ self.heat


def tune(dimension):
    crystal = crystal_of(KINDS[dimension], md.LennardJones(cutoff=1.9, shift="force"))
    # A chain feels the placing most, and costs least. The others take the placings and axes in turn.
    placings = itertools.cycle(PLACINGS)
    trials = [
        Trial(crystal, *overlap, *next(placings), axis=index % dimension)
        for index, overlap in enumerate(OVERLAPS)
        for _ in range(len(PLACINGS) if dimension == 1 else 1)
    ]
    shape = (len(BATH), FEATURES)

    def misfits(x):
        return np.concatenate(
            [0.2 * x, *(trial.weight * trial.misfits(x.reshape(shape)) for trial in trials)]
        )

    best = least_squares(misfits, np.zeros(shape).ravel()).x.reshape(shape)
    print(f"{KINDS[dimension]}: the mean's error in per cent after more and more returns; the waves' scatter")
    for trial in trials:
        errors = trial.errors(best)[0]
        scatter = np.sqrt(errors[-1] ** 2 @ trial.heat)
        print(f"{trial.label:>30}", (100 * errors @ trial.heat).round(1), f"{scatter:.0%}")
    return dict(zip(BATH, best, strict=True))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("dimensions", type=int, nargs="+", choices=KINDS)
    for each in parser.parse_args().dimensions:
        write({each: tune(each)})
