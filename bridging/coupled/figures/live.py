"""Drawing a coupled body or run that a script holds."""

from types import ModuleType

import numpy as np
from matplotlib.figure import Figure

from _groundwork.arrays import Floats
from bridging.coupled.figures import line, plane
from bridging.coupled.figures.states import Points, State, View
from bridging.molecular.figures import live as molecular
from coupling import AtomisticTwin, CoupledBody, CoupledDynamics, QuasiStatic


def figure_of(thing: object, title: str) -> Figure | None:
    if isinstance(thing, AtomisticTwin):
        return molecular.displaced(thing.to_atoms(), thing.displacements, thing.time, title)
    run = thing if isinstance(thing, CoupledDynamics | QuasiStatic) else None
    body = run.body if run else thing
    if not isinstance(body, CoupledBody):
        return None
    view = View(title, body.crystal.units, body.continuum.domain.periods)
    nodes = body.continuum.domain.nodes

    def points(sites: Floats, displacement: Floats | float = 0.0, velocity: Floats | float = 0.0) -> Points:
        none = np.zeros(sites.shape)
        return Points(
            run.time if run else 0.0, sites, none + displacement, none + velocity, body.layout.weight(sites)
        )

    state = State(points(body.sites), points(nodes), None)
    if run:
        moved, moving = map(body.continuum.displacement, (run.coefficients, run.node_velocities))
        on_nodes = points(nodes, moved + body.field.slip(nodes), moving)
        state = State(points(body.sites, run.displacements, run.velocities), on_nodes, None)
    drawer: ModuleType = plane
    if along := state.line():
        drawer, state, view = line, state.along(*along), view.on_a_line(*along, body.crystal.dimension)
    return drawer.snapshots(view, [state]) if run else drawer.model(view, state)
