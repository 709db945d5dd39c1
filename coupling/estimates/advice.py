"""What a run says of a large error, and the cure that fits it."""

from dataclasses import dataclass

import numpy as np

from _groundwork.errors import place
from coupling.estimates.part import Part
from coupling.model.body import CoupledBody


@dataclass
class Said:
    """The warning is given once in a run."""

    of_error: bool = False


def total(parts: list[Part]) -> float:
    """Return the root of the sum of the squares, up to 1."""
    return min(float(np.linalg.norm([part.size for part in parts])), 1.0)


def advice(parts: list[Part], body: CoupledBody, is_adaptive: bool, is_loose: bool) -> str:
    """Return a warning that names the largest of the parts. `is_loose`: the coupling's springs are soft."""
    worst = max(parts, key=lambda part: part.size)
    more_atoms = (
        "Start from a larger atoms.region, with a wider coupling.overlap"
        if is_adaptive
        else "Extend atoms.region past that place"
    )
    nodes = body.continuum.domain
    spacing = nodes.spacings[np.linalg.norm(nodes.nodes - worst.place, axis=1).argmin()]
    is_coarsened = body._specimen.sizes[1] and spacing > 1.2 * body.node_spacing
    finer = "Lower coupling.coarsest" if is_coarsened else "Lower continuum.spacing"
    if body.layout.mesh is not None:
        finer = "Refine the mesh"
    elif not is_coarsened and spacing < 2 * body.crystal.lattice.spacing:
        finer = "Extend atoms.region"
    where = place(worst.place)
    cause = {
        "holding": f"the overlap holds back a defect at {where}, which would go further among atoms alone. "
        + more_atoms
        + ("" if is_adaptive else ", or set coupling.adaptive = true"),
        "overlap": f"the strain in the overlap at {where} varies too fast for the nodes. {more_atoms}, or "
        + finer.lower(),
        "boundary": f"the body is so small that the layers of atoms at its surface count, most at {where}, "
        "and the continuum has no layers. Cover that part with atoms, or run the body with atoms alone",
        "chance": f"the alloy's atoms at {where} swell it unevenly by chance, and the continuum has their "
        "mean. Average over several run.seed, or make the body thicker or the load larger",
        "dispersion": f"waves at {where} are short enough to disperse in the lattice, and in the continuum "
        "they do not. Extend atoms.region along their path, or make them longer",
        "nodes": f"waves at {where} are too short for the nodes there, which are {spacing:.3g} apart, so "
        f"they lose their shape or turn back. {finer}",
        "absorption": f"waves that are too short for the nodes reach the overlap at {where}, and do not get "
        f"through. {finer}, if you need them beyond it",
        "table": f"waves at {where} are so faint that the rounding in the potential's table changes "
        "their speed among atoms, and the continuum has the smooth moduli. Give them a strain over 0.1%",
    }[worst.source]
    if is_loose and worst.source == "absorption":
        cause = (
            f"the springs are too soft to pass waves through the overlap at {where}. Raise coupling.stiffness"
        )
    return f"the error is estimated at {total(parts):.0%}: {cause}. `bridging converge` measures it."
