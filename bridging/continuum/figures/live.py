"""Drawing a domain, a body or a run that a script holds."""

import numpy as np
from matplotlib.figure import Figure

from bridging.continuum.figures.fields import Painter
from meshless import Body, Domain, Dynamics, NodeFrame


def figure_of(thing: object, title: str) -> Figure | None:
    body = thing.body if isinstance(thing, Dynamics) else thing
    domain = body.domain if isinstance(body, Body) else body
    if not isinstance(domain, Domain):
        return None
    painter = Painter(NodeFrame(domain.nodes, domain.node_cells, {}), domain.dimension, units="")
    figure, (axes,) = painter.panels(title, 1)
    if isinstance(thing, Dynamics):
        u = thing.body.displacement(thing.u)
        is_scalar = u.shape[1] == 1
        values = u[:, 0] if is_scalar else np.linalg.norm(u, axis=1)
        painter.paint(axes, values, "displacement", warp=None if is_scalar else u, nodes=True)
        axes.set_title(", ".join(filter(None, [f"t = {thing.time:.4g}", axes.get_title()])))
        return figure
    painter.paint(axes, domain.spacings, "distance between nodes", nodes=True)
    if isinstance(body, Body) and len(held := body.held()[0]):
        marks = held.T if domain.dimension > 1 else (held[:, 0], np.zeros(len(held)))
        axes.plot(*marks, "x", color="crimson", markersize=5, label="held", zorder=10)
        figure.legend(loc="outside lower center")
    return figure
