"""Record what a release offers and stores, for the tests beside this file to hold later ones to.

    PYTHONPATH=RELEASE:tests/support python tests/release/record.py tests/release/COMMIT

RELEASE is a checkout of that commit. Each case in `cases/` is stopped part-way, as by Ctrl-C, and then
resumed in a copy. Its archive holds the case file and both folders: `stopped` and `finished`. Delete the
archives that add nothing to an earlier release's.
"""

import json
import shutil
import signal
import sys
import tempfile
import zipfile
from pathlib import Path

from interface import whole_interface

import bridging

CASES = Path(__file__).parent / "cases"


def interrupting(stage):
    def reporter(label):
        def report(step, steps):
            if label == stage and step >= 0.4 * steps and not sent:
                sent.append(step)
                signal.raise_signal(signal.SIGINT)

        return report

    sent = []
    return reporter


def record(case, archive):
    reference = "reference" in case.stem
    with tempfile.TemporaryDirectory() as name:
        root = Path(name)
        shutil.copy(case, root / "case.toml")
        try:
            stop = interrupting("reference" if reference else "running")
            bridging.run(case, root / "stopped", reference=reference, progress=stop)
        except bridging.RunError as error:
            print(f"{case.stem}: {error}")
        shutil.copytree(root / "stopped", root / "finished")
        bridging.run(case, root / "finished", reference=reference, resume=True)
        with zipfile.ZipFile(archive, "w", zipfile.ZIP_LZMA) as packed:
            for path in sorted(root.rglob("*")):
                packed.write(path, path.relative_to(root))


if __name__ == "__main__":
    out = Path(sys.argv[1])
    out.mkdir(exist_ok=True)
    sections = (
        f'"{section}": {{\n'
        + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in rows.items())
        + "\n}"
        for section, rows in whole_interface().items()
    )
    (out / "interface.json").write_text("{\n" + ",\n".join(sections) + "\n}\n")
    for case in sorted(CASES.glob("*.toml")):
        if not (archive := out / f"{case.stem}.zip").exists():
            record(case, archive)
