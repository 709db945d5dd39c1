"""The force-based method."""

from dataclasses import dataclass

from _groundwork.errors import InputError
from coupling.methods.force_based.dynamics import ForceBasedStepper
from coupling.methods.force_based.equations import ForceBasedEquations
from coupling.methods.force_based.profiles import Profiles
from coupling.methods.force_based.statics import rest_state
from coupling.methods.stepper import Method, MovingStepper, Stepping
from coupling.model.body import CoupledBody
from coupling.model.fields import Both


@dataclass(frozen=True)
class ForceBased(Method):
    """A method that weights no energy: every atom has its full mass and its true force.

    Each scale is drawn towards the other by springs and dashpots that act on it alone. With g = N c − u the
    gap at each atom of the overlap, and f the plain forces,

        atoms:  m ü = f + K_a g + C_a ġ − m N L⁻¹ V ċ
        nodes:  M c̈ = Nᵀ (1 − β) f − ∫ ∇(β N) · P − Nᵀ (K_c g + C_c ġ) − Dᵀ R D ċ − V ċ

    Every term vanishes at rest under a uniform strain, so it is right under any load. Its constants
    follow from the crystal, the node spacing and the overlap. In a warm crystal it is also the heat bath.
    """

    def suits(self, body: CoupledBody) -> bool:
        """Whether the overlap is wide enough, and the nodes are coarse enough, for it to be passive."""
        return Profiles(body.crystal, body.node_spacing).suit(body.overlap_width)

    def _equilibrium(self, body: CoupledBody) -> Both:
        return rest_state(ForceBasedEquations(body))

    def _stepper(self, body: CoupledBody, stepping: Stepping) -> MovingStepper:
        if stepping.is_paper:
            raise InputError(
                'coupling.scheme: "paper" is for the methods that weight the energy. Choose one of those.'
            )
        return ForceBasedStepper(ForceBasedEquations(body, in_a_bath=True), stepping)
