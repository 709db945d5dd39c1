"""A molecular case as a folder that plain `lmp` runs."""

import contextlib
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import atomistic as md
from _groundwork.errors import InputError
from atomistic.dynamics.box_controls import VOIGT
from bridging import __version__
from bridging.lammps.script import Translation
from bridging.molecular.setup import Setup
from bridging.output.claim import STAGES, check_overwrite, clear_results, locked
from bridging.output.folder import Folder
from bridging.output.schedule import with_defaults
from bridging.preparing import about
from bridging.schema.case import Case
from bridging.schema.load import find_case, load_case
from bridging.schema.stages import naming_stage

SCRIPT = "in.lammps"


def export(
    case: str | os.PathLike[str], out: Path, settings: Sequence[str] = (), force: bool = False
) -> None:
    """Write the script, the atoms at step 0, and any table. Minimising is done here, beforehand.

    Each stage gets a subfolder, and its script goes on to the next.
    """
    description = load_case(case, settings)
    if description.kind != "molecular":
        raise InputError(f"{case}: [continuum]: LAMMPS runs atoms alone. Export a case with no continuum.")
    with locked(out) as folder:
        if (folder.own_files() or (out / SCRIPT).exists()) and not force:
            raise InputError(f"{out}: already holds files of bridging's. Use --force, or another --out.")
        check_overwrite(folder, [find_case(case)[0], *description.files], force)
        with about(case):
            translations = _translations(description)
        for name in description._stages:
            check_overwrite(Folder(out / name), [find_case(case)[0], *description.files], force)
        clear_results(folder)
        if not description._stages:
            return _write(translations[""], folder)
        names = list(translations)
        folder.write(STAGES, "\n".join(names) + "\n")
        folder.write(SCRIPT, "\n".join([*_heading(description), *_onward(names[0])]) + "\n")
        for before, name, after in zip([None, *names], names, [*names[1:], None], strict=False):
            (out / name).mkdir(exist_ok=True)
            _write(translations[name], Folder(out / name), before, after)


def _translations(description: Case) -> dict[str, Translation]:
    """Return each stage's by its name. Those at the start that take no steps in time are run here."""
    if description.barrier or description.binding or description.plane:
        key = "barrier" if description.barrier else "binding" if description.binding else "plane"
        raise InputError(
            f"{key}: a script for LAMMPS does not find it. Remove the table, or use `bridging run`."
        )
    stages = description._stages or {"": description}
    found: dict[str, Translation] = {}
    setup = None
    for name, case in stages.items():
        with naming_stage(name) if name else contextlib.nullcontext():
            setup = Setup(case, setup)
            if case.run.kind == "static" and not found and name != list(stages)[-1]:
                setup.start()
                continue
            if found:
                _refuse_what_needs_the_state(setup)
            found[name] = Translation(setup)
            if len(found) == 1:
                setup.start()
    return found


def _refuse_what_needs_the_state(setup: Setup) -> None:
    """A later stage starts from what LAMMPS will have written."""
    case = setup.case
    for key, value in {
        "boundary": setup.simulation.constraints,
        "minimise": case.minimise,
        "initial.displacement": case.initial.displacement,
        "initial.velocity": case.initial.velocity,
    }.items():
        if value:
            raise InputError(
                f"{key}: needs the atoms' places, which are known only once the stages before have run. "
                'Run the case with run.engine = "lammps" instead.'
            )


def _write(
    translation: Translation, folder: Folder, before: str | None = None, after: str | None = None
) -> None:
    translation.write_files(folder.path, atoms=not before)
    lines = [*_script(translation, before), *(["", "clear", *_onward(f"../{after}")] if after else [])]
    script = "\n".join(lines) + "\n"
    folder.write(
        SCRIPT, re.sub(r'"([^"]*)"', lambda quoted: _readable(Path(quoted[1]), folder) or quoted[0], script)
    )


def _onward(folder: str) -> list[str]:
    """A stage's name has letters, digits, blanks and - _ . = alone, so quotes hold it."""
    if not folder.isascii():
        raise InputError(f"stage: LAMMPS cannot open the folder '{folder}'. Name it in ASCII letters.")
    return [f"shell cd '{folder}'", f"jump {SCRIPT}"]


def _heading(case: Case) -> Iterator[str]:
    # Even in a comment, LAMMPS acts on a closing & and on triple quotes.
    yield "# " + (re.sub(r"[^A-Za-z0-9 ,.:()=+-]", " ", case.title)[:200].strip() or "A molecular case")
    yield f"# Written by bridging {__version__}. Run it from this folder: lmp -in {SCRIPT}"
    yield ""


def _readable(file: Path, folder: Folder) -> str:
    """LAMMPS cannot open a path that is not ASCII. Copy such a file to the script, and return its name."""
    if str(file).isascii() or not file.is_file():
        return ""
    name = re.sub(r"[^\w.-]", "_", file.name, flags=re.ASCII)
    folder.path(name).write_bytes(file.read_bytes())
    return name


def _script(translation: Translation, before: str | None) -> Iterator[str]:
    case = translation.case
    steps = case.run.step_count()
    output = with_defaults(case.output, steps, 1, len(translation.setup.atoms))
    setup = translation.setup
    span = translation.ensemble.span(0, steps)
    noisy_steps = setup.atoms._noisy_steps + case._staging.number * 2**32
    yield from _heading(case)
    data = f"'../{before}/final.data'" if before else ""
    yield from translation.commands(range(steps), noisy_steps=noisy_steps, data=data)
    if before and case.initial.temperature is not None:
        seed = case.noise_seed % 900_000_000 + 1
        yield f"velocity all create {case.initial.temperature!r} {seed} dist gaussian"
    yield ""
    box, pressure = translation.setup.atoms.box, "press"
    if box is None or not box.periodic.all():
        yield "# LAMMPS's box follows the atoms along an open axis. Take the pressure over the case's box."
        yield "variable pressure equal " + (f"c_thermo_press*vol/({_volume(box)})" if box else "0")
        pressure = "v_pressure"
    commands, (temperature, *loads) = (
        translation.boundary.readings() if translation.boundary else ([], ["temp"])
    )
    yield from commands
    of_the_box = [
        "vol",
        *("lx", "ly", "lz")[: case.dimension],
        *(f"p{each}" for each in VOIGT[case.dimension]),
    ]
    loads += of_the_box * case.reports_box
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
        yield f"run {steps} upto{span}"
        yield f'if "$(step) < {steps}" then &'
        yield from (f'  "{command}" &' for command in refit)
        yield f'  "jump {SCRIPT} onward"'
    else:
        yield f"run {steps}"
    yield ""
    columns = "id type mass xu yu zu vx vy vz"
    yield f"write_dump all custom final.dump {columns} modify sort id format float %.17g{unturned}"
    yield "write_data final.data nocoeff" + " triclinic/general" * translation.box.is_turned


def _volume(box: md.Box) -> str:
    """Return the formula of the case's own volume, whose periods may change."""
    if box.is_turned:
        return repr(float(box.volume))
    sides = zip("xyz", box.periodic, box.lengths.tolist(), strict=False)
    return "*".join(f"l{axis}" if is_periodic else repr(length) for axis, is_periodic, length in sides)
