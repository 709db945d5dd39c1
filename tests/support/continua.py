"""Closed-form solutions and small meshes for the tests of the continuum."""

import itertools

import numpy as np

from meshless import Body, Elastic, Prescribed, Traction

LENGTH, DEPTH, YOUNG, POISSON, LOAD = 48.0, 12.0, 3e7, 0.3, 1000.0
INERTIA = DEPTH**3 / 12


def timoshenko(points, _time=0.0):
    """The cantilever's displacement (Timoshenko and Goodier, Theory of Elasticity)."""
    x, y = points.T
    along = y * ((6 * LENGTH - 3 * x) * x + (2 + POISSON) * (y**2 - DEPTH**2 / 4))
    down = 3 * POISSON * y**2 * (LENGTH - x) + (4 + 5 * POISSON) * DEPTH**2 * x / 4 + (3 * LENGTH - x) * x**2
    return np.column_stack([along, -down]) * LOAD / (6 * YOUNG * INERTIA)


def end_shear(points, _time=0.0):
    return -LOAD * (DEPTH**2 / 4 - points[:, 1] ** 2) / (2 * INERTIA)


def cantilever(domain, **options):
    conditions = [Prescribed("xmin", timoshenko), Traction("xmax", [0, end_shear])]
    return Body(domain, Elastic.isotropic(2, YOUNG, POISSON), conditions=conditions, **options)


def cantilever_by_elements(rows, degree, quads):
    """Solve the cantilever with scikit-fem on `rows` cells across it. Return its basis and solution."""
    import skfem
    from skfem.models.elasticity import linear_elasticity

    lines = np.linspace(0, LENGTH, 4 * rows + 1), np.linspace(-DEPTH / 2, DEPTH / 2, rows + 1)
    mesh = (skfem.MeshQuad if quads else skfem.MeshTri).init_tensor(*lines)
    kinds = (skfem.ElementQuad1, skfem.ElementQuad2) if quads else (skfem.ElementTriP1, skfem.ElementTriP2)
    basis = skfem.Basis(mesh, skfem.ElementVector(kinds[degree - 1]()))
    lame, shear = YOUNG * POISSON / (1 - POISSON**2), YOUNG / (2 + 2 * POISSON)
    end = basis.boundary(lambda x: x[0] > LENGTH - 1e-9)
    form = skfem.LinearForm(lambda v, w: end_shear(w.x.reshape(2, -1).T).reshape(v[1].shape) * v[1])
    held = np.zeros(basis.N)
    for axis, unknowns in enumerate(basis.split_indices()):
        held[unknowns] = timoshenko(basis.doflocs[:, unknowns].T)[:, axis]
    system = linear_elasticity(lame, shear).assemble(basis), form.assemble(end)
    return basis, skfem.solve(*skfem.condense(*system, x=held, D=basis.get_dofs(lambda x: x[0] < 1e-9)))


def error_of_elements(basis, solution):
    """The relative L2 error of `cantilever_by_elements`."""
    import skfem

    fine = skfem.Basis(basis.mesh, basis.elem, intorder=7)
    exact = timoshenko(np.reshape(fine.global_coordinates(), (2, -1)).T).T
    error = np.reshape(fine.interpolate(solution), (2, -1)) - exact
    return float(np.sqrt((error**2 @ fine.dx.ravel()).sum() / (exact**2 @ fine.dx.ravel()).sum()))


def everywhere(points):
    return np.ones(len(points), dtype=bool)


def uniform(gradient):
    """The displacement with this gradient, as a field of (points) or (points, t)."""
    return lambda points, _time=0.0: points @ np.transpose(gradient)


def block_mesh(kind, n=4, wobble=0.0):
    """The unit box as points and cells (c, k) of one of meshio's kinds, with its inner points displaced."""
    d = {"line": 1, "triangle": 2, "quad": 2}.get(kind, 3)
    index = np.indices([n + 1] * d).reshape(d, -1).T
    inner = ((index > 0) & (index < n)).all(axis=1, keepdims=True)
    points = (index + inner * np.random.default_rng(0).uniform(-wobble, wobble, index.shape)) / n
    origins = np.indices([n] * d).reshape(d, -1).T

    def cells(*corners):
        return np.column_stack([np.ravel_multi_index((origins + c[:d]).T, [n + 1] * d) for c in corners])

    ring = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)]
    boxes = cells(*(ring + [(x, y, 1) for x, y, _ in ring])[: 2**d])
    if kind in ("triangle", "tetra"):
        paths = (np.cumsum([np.zeros(d), *steps], axis=0) for steps in itertools.permutations(np.eye(d)))
        return points, np.vstack([cells(*path.astype(int)) for path in paths])
    if kind == "wedge":
        return points, np.vstack([boxes[:, [0, 1, 2, 4, 5, 6]], boxes[:, [0, 2, 3, 4, 6, 7]]])
    if kind == "pyramid":
        tips = len(points) + np.arange(len(boxes))
        sides = [[0, 1, 2, 3], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]]
        pyramids = np.vstack([np.column_stack([boxes[:, side], tips]) for side in sides])
        return np.vstack([points, points[boxes].mean(axis=1)]), pyramids
    return points, boxes
