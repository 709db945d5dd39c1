"""How a coupling method splits a wave's energy at each wavelength, in the frequency domain."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from _groundwork.arrays import Floats
from _groundwork.checks import one_of
from _groundwork.errors import InputError
from coupling.material.phonons import Phonons
from coupling.methods.force_based.method import ForceBased
from coupling.methods.force_based.profiles import Profiles
from coupling.methods.hamiltonian.method import HamiltonianTie
from coupling.methods.step_sizes import LEEWAY
from coupling.model.body import CoupledBody
from coupling.reflection.strip import Strip
from coupling.reflection.waves import PRESSURE, SHEAR, Ray
from coupling.reflection.weighted_chain import WeightedChain


class Spectrum(NamedTuple):
    """The parts (k,) of a wave's energy that come back, enter the continuum, and go to the dashpots."""

    reflected: Floats
    transmitted: Floats
    absorbed: Floats


class PlaneWaves:
    """Plane waves that meet a flat overlap like a body's, from the atoms' side.

    By default they are pressure waves that arrive head on. For `ForceBased` in 2D and 3D, a `wave` may be
    "shear" too, and its wavevector may have a `slant`, in degrees from `axis` towards the next axis.

    >>> import atomistic as md
    >>> from coupling import Block, Crystal
    >>> chain = Crystal(md.Lattice("chain", 1.0), md.Springs(stiffness=1.0, length=1.0))
    >>> waves = PlaneWaves(CoupledBody(chain, Block(0, 80), Block(60, 200), spacing=2.5))
    >>> print(waves.spectrum(ForceBased(), np.array([0.05, 2.0])).transmitted.round(2))
    [1. 0.]
    """

    def __init__(self, body: CoupledBody) -> None:
        self._body = body
        self.axis = (body.layout.interface_axes() or [0])[0]
        self.node_spacing = body.node_spacing
        if len(body.crystal.lattice.primitive) > 1:
            raise InputError(
                "Reflection is worked out wave by wave for Bravais lattices alone, and this crystal has "
                "sublattices. Send a pulse through the overlap instead, and run it with --reference."
            )
        heights = np.abs(self._phonons.vectors[:, self.axis])
        self.plane_spacing = float(heights[heights > 1e-6 * heights.max()].min())

    def __repr__(self) -> str:
        return (
            f"<PlaneWaves along {'xyz'[self.axis]}, on planes {self.plane_spacing:.4g} apart "
            f"and nodes {self.node_spacing:.4g} apart>"
        )

    def frequency(self, wavenumbers: Floats) -> Floats:
        """Return the lattice's ω(k) for pressure waves along `axis`."""
        if self._body.crystal.is_simple:
            return self._chain.frequency(wavenumbers)
        return self._ray(PRESSURE, 0.0).waves(wavenumbers).frequencies

    def wavenumbers(self, *, wave: str = PRESSURE, slant: float = 0.0) -> Floats:
        """Return wavenumbers from 1% to 95% of the one at which ω(k) peaks, which is π / a for a chain.

        Those are left out whose energy does not travel towards the overlap.
        """
        if (wave, slant) == (PRESSURE, 0) and self._body.crystal.is_simple:
            return self._chain.wavenumbers()
        ray = self._ray(wave, slant)
        wavenumbers = ray.last_wavenumber() * np.arange(1, 96) / 100
        return wavenumbers[ray.arrive(wavenumbers)]

    def spectrum(
        self,
        tie: HamiltonianTie | ForceBased,
        wavenumbers: Floats,
        *,
        wave: str = PRESSURE,
        slant: float = 0.0,
        cycle: float | None = None,
    ) -> Spectrum:
        """Return how the method splits the energy of waves with these wavenumbers. The parts add up to 1.

        `cycle` is the continuum's step, dt × substeps, on which the force-based method depends a little.
        """
        if not isinstance(tie, ForceBased):
            if (wave, slant) != (PRESSURE, 0):
                raise InputError(
                    "Shear and slanted waves are worked out for ForceBased() alone. Choose that."
                )
            self._body.require_plain("A method that weights the energy")
            return Spectrum(*self._chain.split(tie, wavenumbers))
        body = self._body
        profiles = Profiles(body.crystal, self.node_spacing)
        strip = Strip(
            body.crystal,
            self._ray(wave, slant).waves(np.asarray(wavenumbers, dtype=float)),
            node_spacing=self.node_spacing,
            width=body.overlap_width,
            cycle=profiles.usual_cycle / LEEWAY if cycle is None else cycle,
            axis=self.axis,
            offset=self._offset(),
            **body.options,
        )
        reflected, transmitted = strip.split(profiles)
        return Spectrum(reflected, transmitted, 1 - reflected - transmitted)

    def _ray(self, wave: str, slant: float) -> Ray:
        if self._body.crystal.dimension == 1 and (wave, slant) != (PRESSURE, 0):
            raise InputError("A chain has only pressure waves, and they arrive head on.")
        if not abs(slant) < 90:
            raise InputError(f"A wave's slant must be under 90 degrees, not {slant}.")
        return Ray(self._phonons, one_of("wave", wave, (PRESSURE, SHEAR)), self.axis, slant)

    @cached_property
    def _chain(self) -> WeightedChain:
        return WeightedChain(self._body, self.axis)

    @cached_property
    def _phonons(self) -> Phonons:
        return Phonons(self._body.crystal)

    def _offset(self) -> float:
        """Return how far before the overlap a layer of nodes lies."""
        position, width = self._body.layout.distances(self._body.continuum.domain.nodes)
        depths = (position * width)[(position > 0) & (position < 1)]
        return (
            float(np.median(np.round(-depths / self.node_spacing, 6) % 1) * self.node_spacing)
            if len(depths)
            else 0.0
        )
