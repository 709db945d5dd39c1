"""Small files in each format, with the atoms that they hold."""

import numpy as np

DATA = """Two chains, 1 µm apart

4 atoms
2 atom types
3 bonds
2 bond types
1 angles
1 angle types

-1.0 9.0 xlo xhi
0.0 8.0 ylo yhi
0.0 6.0 zlo zhi

Masses

2 3.5
1 1.5

Atoms # molecular

30 2 2 8.5 1.0 1.5 -1 0 0
7 1 1 0.5 2.0 1.5 0 0 0
12 1 2 1.5 2.25 1.5 0 0 2
31 2 1 0.25 1.0 1.5 0 0 0

Velocities

7 0.1 0.2 0.3
31 0.0 0.0 -1.0
12 0.0 0.5 0.0
30 2.0 0.0 0.0

Bonds

1 2 30 31
2 1 7 12
3 1 31 7

Angles

1 1 30 31 7
"""

DUMP = """ITEM: TIMESTEP
5
ITEM: NUMBER OF ATOMS
4
ITEM: BOX BOUNDS pp pp pp
-1.0 9.0
0.0 8.0
0.0 6.0
ITEM: ATOMS id mol type mass x y z ix iy iz vx vy vz
30 2 2 3.5 8.5 1.0 1.5 -1 0 0 2.0 0.0 0.0
7 1 1 1.5 0.5 2.0 1.5 0 0 0 0.1 0.2 0.3
12 1 2 3.5 1.5 2.25 1.5 0 0 2 0.0 0.5 0.0
31 2 1 1.5 0.25 1.0 1.5 0 0 0 0.0 0.0 -1.0
"""

EXTXYZ = """4
name="1 µm" Origin="-1 0 0" Lattice="10 0 0 0 8 0 0 0 6" \
Properties=id:I:1:species:S:1:pos:R:3:velo:R:3:mass:R:1:molecule:I:1:type:I:1
30 X -1.5 1.0 1.5 2.0 0.0 0.0 3.5 2 2
7 X 0.5 2.0 1.5 0.1 0.2 0.3 1.5 1 1
12 X 1.5 2.25 13.5 0.0 0.5 0.0 3.5 1 2
31 X 0.25 1.0 1.5 0.0 0.0 -1.0 1.5 2 1
"""

SAMPLES = {"data": DATA, "dump": DUMP, "extxyz": EXTXYZ}

FUNCFL = """Made up, in Å
29 63.5 3.6 FCC
6 0.5 7 1.0 5.5
0.0 -1.0 -1.5
-1.8 -1.9 -2.0
6.0 5.0 4.0 3.0 2.0 1.0 0.0
0.36 0.25 0.16 0.09
0.04 0.01 0.0
"""


def assert_is_the_sample(atoms):
    assert atoms.ids.tolist() == [7, 12, 30, 31]
    assert atoms.types.tolist() == [1, 2, 2, 1]
    assert atoms.molecules.tolist() == [1, 1, 2, 2]
    assert atoms.masses.tolist() == [1.5, 3.5, 3.5, 1.5]
    assert atoms.positions.tolist() == [[0.5, 2, 1.5], [1.5, 2.25, 13.5], [-1.5, 1, 1.5], [0.25, 1, 1.5]]
    assert atoms.velocities.tolist() == [[0.1, 0.2, 0.3], [0, 0.5, 0], [2, 0, 0], [0, 0, -1]]
    assert np.array_equal([atoms.box.lo, atoms.box.hi], [[-1, 0, 0], [9, 8, 6]])
    assert atoms.box.periodic.all()


def saved(folder, content, name="sample"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path
