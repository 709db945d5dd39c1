"""How a molecular case's input was understood, in the words that `run` and `check` print."""

import numpy as np

import atomistic as md
from atomistic.io import Frame
from bridging.schema.case import Case

_MOST_NAMED = 12


def reading_of(case: Case, frame: Frame, terms: list[md.Term]) -> dict[str, str]:
    """Return a file's boundary, the types' elements, and whatever else was assumed or left out."""
    atoms = frame.atoms
    reading = {}
    if case.atoms and case.atoms.file:
        doubt = " (assumed: the file does not say; [box] does)" if "boundary" in frame.assumed else ""
        reading["boundary"] = _boundary(atoms.box) + doubt
    tables = [term.elements or term.tables.elements for term in terms if isinstance(term, md.EAM)]
    names = dict(enumerate(tables[0], 1)) if tables else atoms.type_names
    if kinds := [kind for kind in np.unique(atoms.types).tolist() if kind in names]:
        reading["elements"] = _listed([f"type {kind} = {names[kind]}" for kind in kinds])
    if assumed := [
        f"{key.replace('_', ' ')}: {value}" for key, value in frame.assumed.items() if key != "boundary"
    ]:
        reading["assumed"] = "; ".join(assumed)
    if unused := [name for name in frame.columns if name != "move_mask"]:
        reading["unused_columns"] = _listed(unused)
    return reading


def _boundary(box: md.Box | None) -> str:
    if box is None:
        return "open space"
    names = np.array(list("abc" if box.is_tilted else "xyz"))[: box.dimension]
    parts = [
        f"{kind} along {', '.join(names[which])}"
        for kind, which in (("periodic", box.periodic), ("open", ~box.periodic))
        if which.any()
    ]
    return "a tilted box, " * box.is_tilted + "; ".join(parts)


def _listed(items: list[str]) -> str:
    rest = len(items) - _MOST_NAMED
    return ", ".join(items[:_MOST_NAMED]) + f" and {rest} more" * (rest > 0)
