"""A coupling method laid on a body."""

from abc import ABC, abstractmethod

from scipy import sparse

from _groundwork.arrays import Floats
from atomistic.constraints.loaded import LoadedAtoms
from coupling.model.body import CoupledBody
from coupling.model.fields import Both
from meshless import Body
from meshless.boundary.pins import Pins


class Equations(ABC):
    """The atoms and the continuum as one method weights and joins them.

    shares: (n,), the atoms' part in the nodes' equation. `weight` is the continuum's.
    relaxation: (n, d), the displacement of a surface's atoms at rest, which the continuum cannot show.
    """

    body: CoupledBody
    atoms: LoadedAtoms
    continuum: Body
    sites: Floats
    shares: Floats
    relaxation: Floats
    pins: Pins | None = None
    """The continuum's supports, if they are held exactly and not by springs."""

    @abstractmethod
    def weight(self, points: Floats) -> Floats: ...

    @abstractmethod
    def follow(self, coefficients: Floats, u: Floats) -> None:
        """Put the overlap's atoms of u (n, d) where the continuum has them. Others may change too."""

    @abstractmethod
    def static_forces(self, state: Both, time: float) -> Both:
        """Return the forces where the overlap's atoms follow the continuum, without the supports' reactions.

        The nodes' include those atoms'. Every term vanishes under a uniform strain.
        """

    def place_pads(self, coefficients: Floats) -> None:
        """Put the pads where the continuum has them, in a method that keeps them in `atoms`."""
        raise NotImplementedError

    def tethers(self) -> sparse.csr_array:
        """Return the scalar stiffness (nodes, nodes) of any springs in `static_forces`."""
        return sparse.csr_array((self.continuum.shape[0],) * 2)
