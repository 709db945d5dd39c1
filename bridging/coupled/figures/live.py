"""Drawing a coupled body or run that a script holds."""

import numpy as np
from matplotlib.figure import Figure

from _groundwork.arrays import Floats
from bridging.coupled.figures import line, plane
from bridging.coupled.figures.states import Points, State, View
from bridging.molecular.figures import live as molecular
from coupling import AtomisticTwin, CoupledBody, CoupledDynamics


def figure_of(thing: object, title: str) -> Figure | None:
    if isinstance(thing, AtomisticTwin):
        return molecular.displaced(thing.to_atoms(), thing.displacements, thing.time, title)
    body = thing.body if isinstance(thing, CoupledDynamics) else thing
    if not isinstance(body, CoupledBody):
        return None
    view = View(title, body.crystal.units, body.continuum.domain.periods)
    drawer = line if body.crystal.dimension == 1 else plane
    nodes = body.continuum.domain.nodes

    def points(sites: Floats, time: float, displacement: Floats, velocity: Floats) -> Points:
        return Points(time, sites, displacement, velocity, body.layout.weight(sites))

    if not isinstance(thing, CoupledDynamics):
        still = (
            points(sites, 0.0, np.zeros(sites.shape), np.zeros(sites.shape)) for sites in (body.sites, nodes)
        )
        return drawer.model(view, State(next(still), next(still), None))
    on_nodes = map(body.continuum.displacement, (thing.coefficients, thing.node_velocities))
    atoms = points(body.sites, thing.time, thing.displacements, thing.velocities)
    return drawer.snapshots(view, [State(atoms, points(nodes, thing.time, *on_nodes), None)])
