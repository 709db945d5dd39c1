"""Running the product from tests, as a user would."""

import contextlib
import io
from dataclasses import dataclass

import bridging
from bridging.cli import main


@dataclass
class Outcome:
    status: int
    out: str
    err: str


def cli(*words):
    """Run the command line in this process."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
    return Outcome(status, out.getvalue(), err.getvalue())


def sets(*settings):
    return [word for setting in settings for word in ("--set", setting)]


def run_case(case, out, *settings, plots=False, **options):
    """Run a case and return its `Results`."""
    bridging.run(case, out, settings=[*settings, *([] if plots else ["output.plots=false"])], **options)
    return bridging.Results(out)
