"""Random coupled cases, each with a LAMMPS deck for all its atoms and one headline result to compare."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import elasticity
import numpy as np
from solids import AXES, SOLIDS, Deck

_TURNS = (
    AXES,
    ((1, 1, 0), (-1, 1, 0), (0, 0, 1)),
    ((1, 1, 0), (0, 0, 1), (1, -1, 0)),
    ((1, 1, -2), (1, 1, 1), (1, -1, 0)),
)
_FLAT = ("LJ", "LJ", "Morse")
_METALS = ("Cu", "Al", "Ni", "Au", "Fe")


@dataclass(frozen=True)
class Trial:
    """`ours` reads the headline from a run's `Results`, and `theirs` runs LAMMPS for it.

    Their difference is measured against the latter's size, or against `least` if that is more.
    """

    label: str
    case: dict
    ours: Callable
    theirs: Callable
    least: float = 0.0


class Sketch:
    """A random solid and random nodes. Lengths are given in the solid's spacings."""

    def __init__(self, rng, names, turns=_TURNS, temperature=0.0):
        self.rng = rng
        solid = SOLIDS[names[rng.integers(len(names))]]
        orient = turns[rng.integers(len(turns))] if solid.dimension == 3 else AXES
        self.solid = replace(solid, orient=orient, temperature=temperature * (1, 3000)[solid.dimension - 2])
        self.a = self.solid.spacing
        self.d = solid.dimension
        self.nodes = rng.uniform(3.2, 5) if rng.random() < 0.15 else rng.uniform(2.2, 2.9)
        self.overlap = self.nodes * rng.uniform(3.2, 5)
        self.coarsest = self.nodes * self.between(1.5, 8) if rng.random() < 0.6 else None

    def between(self, least, most):
        return float(np.exp(self.rng.uniform(np.log(least), np.log(most))))

    def lay(self, lo, hi, periodic=()):
        """Set the body's corners. In 3D, two numbers make a slab of one repeat along z."""
        is_slab = len(lo) < self.d
        self.periodic = np.isin(np.arange(self.d), [*periodic, *[2] * is_slab])
        self.lo = self.a * np.append(lo, [0.0] * is_slab)
        self.hi = self.a * np.append(hi, [0.0] * is_slab)
        repeats = np.maximum(np.rint((self.hi - self.lo) / self.solid.repeats), 1) * self.solid.repeats
        self.hi = np.where(self.periodic, self.lo + repeats, self.hi)

    def case(self, free, **tables):
        """Return the case, with free atoms this far from the origin along each axis that is given."""
        solid = self.solid
        reach = self.a * np.append(np.add(free, self.overlap), [np.inf] * (self.d - len(free)))
        body = {"lo": self.lo.tolist(), "hi": self.hi.tolist()}
        region = {"lo": np.maximum(self.lo, -reach).tolist(), "hi": np.minimum(self.hi, reach).tolist()}
        atoms = {"lattice": solid.lattice, "spacing": "stress-free", "origin": [0] * self.d, "region": region}
        coupling = {"overlap": self.a * self.overlap}
        return {
            "dimension": self.d,
            "units": "reduced" if self.d == 2 else "metal",
            **(
                {"box": body | {"periodic": self.periodic.tolist(), "fit": True}}
                if any(self.periodic)
                else {}
            ),
            "atoms": atoms | ({"orient": [*map(list, solid.orient)]} if self.d == 3 else {}),
            "potential": [dict(solid.potential)],
            "continuum": {"spacing": self.a * self.nodes, "region": body},
            "coupling": coupling | ({"coarsest": self.a * self.coarsest} if self.coarsest else {}),
            "output": {"plots": False, "frames": 0, "defects": False},
        } | tables

    def label(self, what, free):
        orient = "".join(map(str, self.solid.orient[1])) if self.d == 3 else ""
        nodes = f"nodes {self.nodes:.1f}" + (f"-{self.coarsest:.0f}" if self.coarsest else "")
        return f"{what}, {self.solid.name}{orient}, free {free:.0f}, {nodes}"

    def deck(self, shell=0.0, keep=None):
        """Return all the body's atoms in LAMMPS, and with a `shell` so many spacings more round them."""
        more = self.a * shell * ~self.periodic
        sites = self.solid.sites(self.lo - more, self.hi + more, self.periodic)
        return Deck(self.solid, sites[keep(sites)] if keep else sites, self.lo, self.hi, self.periodic)

    def face(self, sites, axis, side):
        """Return which sites (n,) have lost a nearest neighbour to this side, or lie beyond it."""
        depths = self.hi[axis] - sites[:, axis] if side > 0 else sites[:, axis] - self.lo[axis]
        return depths < self.solid.layer(axis) - 1e-6

    def rim(self, sites):
        axes = np.flatnonzero(~self.periodic)
        return np.any([self.face(sites, axis, side) for axis in axes for side in (-1, 1)], axis=0)

    def vector(self, *parts):
        return [*parts, 0, 0][: self.d]


def strip(rng, how="pulled", sketch=Sketch):
    """A film or a wire with held ends, pulled or sheared, with or without a void. The end's force."""
    s = sketch(rng, (*_FLAT, *_METALS, "Si") if how != "wire" else _METALS)
    free = s.between(3, 12)
    half = s.between(4, 9) if how == "wire" else s.between(4, 22 if s.d == 2 else 14)
    length = free + s.overlap + (s.between(6, 10) if how == "wire" else s.between(10, 45))
    widths = [half, half * rng.uniform(0.8, 1.1)][: 1 + (how == "wire")]
    s.lay([-length, *(-rng.uniform(0.95, 1) * np.array(widths))], [length, *widths])
    axis = int(how == "bent")
    travel = 2 * length * s.a * rng.uniform(0.003, 0.012) * (1 + axis)
    case = s.case(
        [free],
        boundary=[
            {"on": "xmin", "displacement": s.vector(0)},
            {"name": "end", "on": "xmax", "displacement": s.vector(*[0] * axis, f"{travel}*t")},
        ],
        run={"kind": "quasi-static", "dt": 1.0, "time": 1.0},
    )
    radius = s.a * rng.uniform(0.3, 0.7) * min(free, half) * (how == "void")
    if radius:
        width = radius * np.array(s.vector(1, 1))
        void = {"lo": (-width + 0.01).tolist(), "hi": np.where(s.periodic, s.hi, width).tolist()}
        void["lo"][2:] = [0.0] * (s.d - 2)
        case["atoms"]["region"]["holes"] = [void]

    def theirs():
        with s.deck(keep=lambda x: ((x[:, :2] < 0.01 - radius) | (x[:, :2] > radius)).any(axis=1)) as deck:
            x = deck.sites[:, 0]
            left, right = s.face(deck.sites, 0, -1), s.face(deck.sites, 0, 1)
            deck.hold("left", left)
            deck.hold("end", right)
            shares = np.interp(x, [x[left].max(), x[right].min()], [0, 1])
            deck.move(travel * np.outer(shares, np.eye(s.d)[axis]))
            deck.relax()
            return -deck.value(f"f_end[{axis + 1}]")

    label = s.label(f"{how} strip {2 * half:.0f} thick", free)
    return Trial(label, case, lambda run: run.table("loads.csv")[f"end_f{'xy'[axis]}"][-1], theirs)


def indentation(rng, how="slow", sketch=Sketch):
    """A cylinder or a ball pressed into a block on a held base. The work; if warm, the mean load."""
    is_warm, is_ball = how == "warm", how == "ball"
    names = _METALS if is_ball else (*_FLAT, *_FLAT, "Ni") if is_warm else (*_FLAT, *_METALS)
    s = sketch(rng, names, temperature=rng.uniform(0.02, 0.08) * is_warm)
    if is_ball:
        s.nodes, s.overlap = 2.3, 7.2
    free = s.between(3, 5) if is_ball else s.between(4, 16)
    size = free + s.overlap + (s.between(3, 4) if is_ball else s.between(6, 25 if s.d == 2 else 12))
    # The base lies between two planes, so that no small change of the spacing adds one.
    step = s.solid.repeats[1] / s.a
    base = -np.rint(size / step) * step - 0.1
    s.lay([-size, base, -size][: 2 + is_ball], [size, 0.1, size][: 2 + is_ball])
    radius = s.a * s.between(5, 14)
    depth = s.a * (rng.uniform(0.25, 0.6) if is_ball else rng.uniform(0.3, 1.1))
    x = s.a * rng.uniform(-0.5, 0.5)
    stiffness = (100.0, 10.0)[s.d - 2]
    crossing = size * s.a / s.solid.sound if how in ("fast", "warm") else 0.0
    dt = (0.005, 0.004)[s.d - 2]
    steps = 200 * int(np.ceil({"fast": 3, "warm": 30}.get(how, 0) * crossing / dt / 200))
    end = steps * dt or 4.0
    rise = end / 3 if is_warm else end
    centre = [str(x), f"{radius} - {depth} * min(t / {rise}, 1)", "0"][: 2 + is_ball]
    case = s.case(
        [free] * (2 + is_ball),
        boundary=[{"on": "ymin", "displacement": s.vector(0)}],
        indenter=[{"name": "tip", "centre": centre, "radius": radius, "stiffness": stiffness}],
        run={"dt": dt, "steps": steps} if steps else {"kind": "quasi-static", "dt": 1.0, "time": end},
    )
    if is_warm:
        case["thermostat"] = {"temperature": s.solid.temperature}

    def theirs():
        with s.deck() as deck:
            deck.hold("base", s.face(deck.sites, 1, -1))
            shape = f"sphere {x} v_y 0" if is_ball or s.d == 2 else f"cylinder z {x} v_y"
            deck.do(
                f"variable y equal {2 * radius}", f"fix tip all indent {stiffness} {shape} {radius} units box"
            )
            deck.do("fix_modify tip energy yes")
            if not steps:
                loads = []
                for k in range(5):
                    deck.do(f"variable y equal {radius - depth * k / 4}")
                    deck.relax()
                    loads.append(deck.value("f_tip[2]"))
                return np.trapezoid(loads, dx=depth / 4)
            if is_warm:
                heat = s.solid.temperature
                deck.do("group rest subtract all base", f"velocity rest create {2 * heat} 1 mom yes")
                deck.do(f"fix bath rest langevin {heat} {heat} {2 * crossing} 1 zero yes")
                deck.do(*["fix flat all enforce2d"] * (s.d == 2))
            else:
                deck.relax()
            deck.do("unfix base", "fix base base setforce 0 0 0", "reset_timestep 0", f"timestep {dt}")
            deck.do(
                f"variable y equal {radius}-{depth}*ternary(time<{rise},time/{rise},1)", "fix move all nve"
            )
            counted = steps // 2 if is_warm else steps
            deck.do(f"fix mean all ave/time 1 {counted} {steps} f_tip[2]", f"run {steps}")
            return deck.value("f_mean") * (1 if is_warm else depth)

    def ours(run):
        loads = run.table("loads.csv")
        return -loads["tip_fy"][loads["time"] > end / 2].mean() if is_warm else run.summary["work"]

    return Trial(s.label(f"{how} indentation {depth / s.a:.1f} deep", free), case, ours, theirs)


def glide(rng, how="slow"):
    """An edge dislocation in a sheared block. How far its core goes."""
    s = Sketch(rng, ("LJ",) if how == "fast" else ("LJ", "LJ", "Al"), [((1, -1, 0), (1, 1, 1), (-1, -1, 2))])
    free = s.between(8, 30)
    size = free + s.overlap + s.between(5, 20 if s.d == 2 else 8)
    s.lay([-size, -0.7 * size], [size, 0.7 * size])
    plane = s.solid.layer(1)
    at = np.array([0.2 * s.a, plane / 2])
    shear = s.between(0.05, 0.3) / size
    dt = 0.01
    steps = 200 * int(np.ceil(30 * size * s.a / s.solid.sound / dt / 200)) * (how == "fast")
    end = steps * dt or 2.0
    case = s.case(
        [free, rng.uniform(5, 0.7 * size - s.overlap - 2) if 0.7 * size > s.overlap + 8 else 5.0],
        defect=[{"kind": "dislocation", "burgers": [1, 0] if s.d == 2 else "1/2[1-10]", "at": at.tolist()}],
        boundary=[{"on": "outer", "displacement": s.vector(f"{shear / end}*t*y")}],
        run={"dt": dt, "steps": steps} if steps else {"kind": "quasi-static", "dt": 1.0, "time": end},
    )

    if steps:
        case["initial"] = {"relax": True}

    def core(sites, u):
        """The mean place at which the slip across the glide plane passes from a fifth to four fifths."""
        x = np.arange(sites[:, 0].min() + s.a, sites[:, 0].max() - s.a, s.a / 4)
        rows = [np.flatnonzero(np.abs(sites[:, 1] - y) < 0.1 * plane) for y in (plane, 0.0)]
        rows = [each[np.argsort(sites[each, 0])] for each in rows]
        above, below = (np.interp(x, sites[each, 0], u[each, 0]) for each in rows)
        return x[0] + np.sum(np.clip(((above - below) / s.a - 0.2) / 0.6, 0, 1)) * s.a / 4

    def theirs():
        with s.deck(shell=4.5) as deck:
            rim = s.rim(deck.sites)
            deck.hold("rim", rim)
            deck.move(elasticity.dislocation(s.solid.moduli, s.a * np.eye(s.d)[0], at, deck.sites))
            sheared = shear * np.outer(deck.sites[:, 1], np.eye(s.d)[0])
            deck.relax()
            if steps:
                deck.set_velocities(sheared * rim[:, None] / end)
                deck.do("fix move all nve", f"timestep {dt}", f"run {steps}")
            for share in (0.5, 0.5) * (not steps):
                deck.move(share * sheared)
                deck.relax()
            return core(deck.sites, deck.displacements())

    def ours(run):
        frame = run.atoms()
        u = frame.columns["disp"][:, : s.d]
        return core(frame.atoms.positions - u, u)

    # The lattice traps a core, so two runs of all atoms may leave it two spacings apart.
    return Trial(s.label(f"{how} glide", free), case, ours, theirs, least=50 * s.a)


def crack(rng):
    """A crack under a rising K. The K at which it first moves on, and how far it goes."""
    s = Sketch(rng, ("Morse", "Morse", "Fe"), [((1, -1, 0), (1, 1, 0), (0, 0, 1))])
    free = s.between(4, 16)
    size = free + s.overlap + s.between(4, 14 if s.d == 2 else 6)
    s.lay([-size, -size], [size, size])
    tip = np.array([0.2 * s.a, s.solid.layer(1) / 2])
    first = (12.7, 0.63)[s.d - 2]
    step, count = 0.02 * first, 10
    case = s.case(
        [free, free],
        defect=[{"kind": "crack", "tip": tip.tolist(), "intensity": f"{first} + {step}*t"}],
        boundary=[{"on": "outer", "displacement": s.vector(0)}],
        run={"kind": "quasi-static", "dt": 1.0, "time": count},
    )

    def theirs():
        with s.deck(shell=4.5) as deck:
            sites = deck.sites
            deck.hold("rim", s.rim(sites))
            field = elasticity.crack(s.solid.moduli, tip, sites)
            upper, lower = (np.flatnonzero(np.abs(sites[:, 1] - y) < 0.1) for y in (2 * tip[1], 0.0))
            i, j = np.nonzero(np.linalg.norm(sites[upper, None] - sites[lower], axis=2) < 1.05 * s.a)
            fronts = []
            for k in range(count + 1):
                deck.move((step if k else first) * field)
                deck.relax()
                x = sites + deck.displacements()
                is_open = np.linalg.norm(x[upper[i]] - x[lower[j]], axis=1) > 1.5 * s.a
                fronts.append((sites[upper[i], 0] + sites[lower[j], 0])[is_open].max() / 2)
            return headline(np.array(fronts))

    def headline(fronts):
        """K as a share of the first, and the advance as one of 50 spacings."""
        breaks = np.append(np.flatnonzero(fronts > fronts[0] + 1e-6), count + 1)
        return [1 + breaks[0] * step / first, (fronts[-1] - fronts[0]) / (50 * s.a)]

    def ours(run):
        return headline(run.table("crack_front.csv")["front"])

    return Trial(s.label("crack", free), case, ours, theirs)


def vacancies(rng):
    """One or two vacancies in a held block. The energy of relaxing."""
    s = Sketch(rng, ("LJ", *_METALS), [AXES])
    s.nodes = min(s.nodes, 2.6)
    s.overlap = 3.05 * s.nodes
    free = s.between(2.5, 4 if s.d == 3 else 10)
    size = free + s.overlap + (2 if s.d == 3 else s.between(5, 30))
    s.lay([-size] * s.d, [size] * s.d)
    places = np.outer([0, s.solid.repeats[0]], np.eye(s.d)[0])[: rng.integers(1, 2 + (free > 3.2))]
    case = s.case(
        [free] * s.d,
        defect=[{"kind": "vacancy", "at": at.tolist()} for at in places],
        boundary=[{"on": "outer", "displacement": s.vector(0)}],
        run={"kind": "static"},
    )

    def theirs():
        with s.deck(4.5, lambda x: np.linalg.norm(x[:, None] - places, axis=2).min(axis=1) > 0.1) as deck:
            deck.hold("rim", s.rim(deck.sites))
            deck.do("run 0")
            before = deck.value("pe")
            deck.relax()
            return deck.value("pe") - before

    return Trial(
        s.label(f"{len(places)} vacancies", free), case, lambda run: run.summary["stored_energy"], theirs
    )


def pulse(rng, how="plane"):
    """A pulse that leaves the atoms of a periodic body. The displacements at many probes, in the end."""
    s = Sketch(rng, (*_FLAT, *_METALS) if how == "plane" else _FLAT)
    s.overlap = s.nodes * rng.uniform(4, 8)
    width = s.between(4, 50) if how == "plane" else s.between(4, 16)
    free = 2 * width
    size = free + s.overlap + (s.between(3, 8) if how == "plane" else 2.5) * width
    if s.coarsest:
        s.coarsest = s.nodes * s.between(1.2, 4)
    if how == "plane":
        s.lay([-size, 0], [size, 1], periodic=[0, 1])
    else:
        s.lay([-size, -size], [size, size], periodic=[0, 1])
    axis = rng.integers(2)
    spread = np.array([1, how == "round", 0][: s.d]) / (width * s.a) ** 2
    height = width * s.a * s.between(3e-4, 3e-3)
    bump = f"{height} * exp(-{spread[0]} * x**2 - {spread[1]} * y**2)"
    dt = (0.01, 0.004)[s.d - 2]
    steps = 100 * int(np.ceil(rng.uniform(0.7, 1.5) * size * s.a / s.solid.sound / dt / 100))
    sites = s.solid.sites(s.lo, s.hi, s.periodic)
    rows = rng.choice(len(sites), min(len(sites), 300), replace=False)
    case = s.case(
        [free] * (1 + (how == "round")),
        initial={"displacement": s.vector(*[0] * axis, bump)},
        report={"probes": {f"p{row}": sites[row].tolist() for row in rows}},
        run={"dt": dt, "steps": steps},
    )

    def theirs():
        with s.deck() as deck:
            deck.move(height * np.outer(np.exp(-(deck.sites**2) @ spread), np.eye(s.d)[axis]))
            deck.do("fix move all nve", f"timestep {dt}", f"run {steps}")
            return deck.displacements()[rows]

    def ours(run):
        return [run.summary[f"p{row}_displacement"] for row in rows]

    return Trial(s.label(f"{how} pulse {width:.0f} wide", free), case, ours, theirs)
