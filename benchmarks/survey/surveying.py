"""Running one trial both ways, and judging many."""

import json
import warnings
from typing import NamedTuple

import numpy as np
import tomli_w
from kinds import trial

import bridging

WRONG, RIGHT = 0.05, 0.01


class Finding(NamedTuple):
    """`error` is NaN for a run that was refused or stopped, which `said` then explains."""

    seed: int
    label: str
    error: float
    estimate: float
    said: list[str]

    def __str__(self):
        mark = "SILENT" if self.error > WRONG and not self.said else ""
        said = self.said[0][:70] if self.said else ""
        return f"{self.seed:5} {self.label:62} {self.error:7.2%} {self.estimate:7.2%}  {mark}{said}"


def lammps_answer(seed, folder):
    """Return the trial and LAMMPS's headline, which is kept in the folder beside its case."""
    chosen = trial(seed)
    text = tomli_w.dumps(json.loads(json.dumps(chosen.case)))
    case, answer = folder / f"{seed}.toml", folder / f"{seed}.json"
    folder.mkdir(parents=True, exist_ok=True)
    if not (answer.exists() and case.read_text() == text):
        answer.write_text(json.dumps(np.asarray(chosen.theirs()).tolist()))
        case.write_text(text)
    return chosen, np.array(json.loads(answer.read_text()))


def survey(seed, folder):
    chosen, theirs = lammps_answer(seed, folder)
    try:
        with warnings.catch_warnings(action="ignore"):
            summary = bridging.run(folder / f"{seed}.toml", folder / str(seed), force=True)
    except (bridging.InputError, bridging.RunError) as error:
        return Finding(seed, chosen.label, np.nan, np.nan, [str(error).rpartition(".toml: ")[2]])
    ours = np.array(chosen.ours(bridging.Results(folder / str(seed))))
    error = np.linalg.norm(ours - theirs) / max(np.linalg.norm(theirs), chosen.least)
    return Finding(seed, chosen.label, float(error), summary["error_estimate"], summary["warnings"])


def verdict(findings):
    """Return a table of the counts, and whether they meet the targets."""
    bands = {
        f"within {RIGHT:.0%}": [each for each in findings if each.error <= RIGHT],
        "in between": [each for each in findings if RIGHT < each.error <= WRONG],
        f"over {WRONG:.0%} off": [each for each in findings if each.error > WRONG],
        "refused or stopped": [each for each in findings if np.isnan(each.error)],
    }
    counts = {name: (len(band), sum(bool(each.said) for each in band)) for name, band in bands.items()}
    lines = ["", "| Headline result | Cases | Of which warn |", "|---|---|---|"]
    lines += [f"| {name} | {count} | {warned} |" for name, (count, warned) in counts.items()]
    (right, alarms), _, (wrong, caught), _ = counts.values()
    return "\n".join(lines), caught == wrong and alarms <= right / 10
