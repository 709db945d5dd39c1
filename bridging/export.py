"""A molecular case as a folder that plain `lmp` runs."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from _groundwork.errors import InputError
from bridging import __version__
from bridging.lammps.script import Translation
from bridging.molecular.setup import Setup
from bridging.output.claim import check_overwrite, clear_results, locked
from bridging.output.folder import Folder
from bridging.output.schedule import with_defaults
from bridging.runner import about
from bridging.schema.load import find_case, load_case

SCRIPT = "in.lammps"


def export(
    case: str | os.PathLike[str], out: Path, settings: Sequence[str] = (), force: bool = False
) -> None:
    """Write the script, the atoms at step 0, and any table. Minimising is done here, beforehand."""
    description = load_case(case, settings)
    if description.kind != "molecular":
        raise InputError(f"{case}: [continuum]: LAMMPS runs atoms alone. Export a case with no continuum.")
    with locked(out) as folder:
        if (folder.own_files() or (out / SCRIPT).exists()) and not force:
            raise InputError(f"{out}: already holds files of bridging's. Use --force, or another --out.")
        check_overwrite(folder, [find_case(case)[0], *description.files], force)
        with about(case):
            setup = Setup(description)
            translation = Translation(setup)
            setup.start()
        clear_results(folder)
        translation.write_files(folder.path)
        script = "\n".join(_script(translation)) + "\n"
        folder.write(
            SCRIPT,
            re.sub(r'"([^"]*)"', lambda quoted: _readable(Path(quoted[1]), folder) or quoted[0], script),
        )


def _readable(file: Path, folder: Folder) -> str:
    """LAMMPS cannot open a path that is not ASCII. Copy such a file to the script, and return its name."""
    if str(file).isascii() or not file.is_file():
        return ""
    name = re.sub(r"[^\w.-]", "_", file.name, flags=re.ASCII)
    folder.path(name).write_bytes(file.read_bytes())
    return name


def _script(translation: Translation) -> Iterator[str]:
    case = translation.case
    steps = case.run.step_count()
    output = with_defaults(case.output, steps, 1, len(translation.setup.atoms))
    # Even in a comment, LAMMPS acts on a closing & and on triple quotes.
    yield "# " + (re.sub(r"[^A-Za-z0-9 ,.:()=+-]", " ", case.title)[:200].strip() or "A molecular case")
    yield f"# Written by bridging {__version__}. Run it from this folder: lmp -in {SCRIPT}"
    yield ""
    yield from translation.commands()
    yield ""
    box, pressure = translation.setup.atoms.box, "press"
    if box is None or not box.periodic.all():
        yield "# LAMMPS's box follows the atoms along an open axis. Take the pressure over the case's box."
        yield "variable pressure equal " + (f"c_thermo_press*vol/{float(box.volume)!r}" if box else "0")
        pressure = "v_pressure"
    commands, (temperature, *loads) = (
        translation.boundary.readings() if translation.boundary else ([], ["temp"])
    )
    yield from commands
    yield " ".join(["thermo_style custom step time ke pe etotal", temperature, pressure, *loads])
    yield "thermo_modify norm no format float %.15g"
    yield f"thermo {output.every}"
    unturned = " triclinic/general yes" * translation.box.is_turned
    if unturned and not translation.box.periodic[: case.dimension].all():
        yield "# If atoms leave this rotated box along an open axis, the positions written all shift as one."
    if (output.frames or 0) > 1:
        every = max(steps // ((output.frames or 0) - 1), 1)
        yield f"dump frames all custom {every} atoms.dump id type mass x y z ix iy iz vx vy vz"
        yield f"dump_modify frames sort id{unturned}"
    yield ""
    if refit := translation.lists.refit():
        yield "# The run pauses if a bond outgrows the ghost atoms, or an open box its bins, to enlarge them."
        yield "label onward"
        yield f"run {steps} upto"
        yield f'if "$(step) < {steps}" then &'
        yield from (f'  "{command}" &' for command in refit)
        yield f'  "jump {SCRIPT} onward"'
    else:
        yield f"run {steps}"
    yield ""
    columns = "id type mass xu yu zu vx vy vz"
    yield f"write_dump all custom final.dump {columns} modify sort id format float %.17g{unturned}"
    yield "write_data final.data nocoeff" + " triclinic/general" * translation.box.is_turned
