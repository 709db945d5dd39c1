"""Which of LAMMPS's types each type of the atoms is."""

from collections.abc import Sequence
from typing import NamedTuple

from _groundwork.errors import InputError, refuse, suggestion, warn
from atomistic.structure.elements import element_of

_CURE = 'State the element of each type that coeff numbers, as in elements = ["Cu", "C"].'


class Slot(NamedTuple):
    """One of LAMMPS's types: the potential's word for it, and its element. Either may be ""."""

    label: str
    element: str


def match_types(names: dict[int, str], slots: Sequence[Slot]) -> dict[int, int]:
    """Return LAMMPS's number for each type of atoms with these `names`, of which some may be "".

    A type goes to the slot of its name, or of its element, or to the one slot that is left. A type that
    nothing tells of keeps its number, if no other has moved. Unlike types never share a slot.
    """
    if not any(slot.element or slot.label for slot in slots):
        return {kind: kind for kind in names}
    found = {kind: place for kind, name in names.items() if (place := _by_name(kind, name, slots))}
    rest = [kind for kind in names if kind not in found]
    free = [place for place, slot in enumerate(slots, 1) if not slot.element and place not in found.values()]
    if len(rest) == len(free) == 1 and element_of(names[rest[0]]):
        return found | {rest[0]: free[0]}
    for kind in rest:
        element = element_of(names[kind])
        if element and kind not in free and not free:
            known = [slot.element for slot in slots]
            raise InputError(
                f"coeff: type {kind} is {names[kind]}, which it does not list. {suggestion(element, known)}"
            )
        if not element and kind > len(slots):
            raise InputError(f"coeff: names no element for type {kind}. List one for each type.")
        if (element and kind not in free) or any(place != own for own, place in found.items()):
            raise InputError(
                "coeff: nothing tells which of its types the atoms' type "
                f"{kind}{f', {element},' * bool(element)} is, and they are not in the atoms' order. {_CURE}"
            )
    return found | {kind: kind for kind in rest}


def refuse_guesses(names: dict[int, str], slots: Sequence[Slot]) -> None:
    """For types whose numbers mean nothing, as an XYZ file's: refuse or warn, if only those matched them."""
    guessed = [kind for kind, name in names.items() if element_of(name) and not _by_name(kind, name, slots)]
    unknown = [slot for slot in slots if not slot.element]
    if not guessed or len(unknown) < 2:
        return
    doubt = f"coeff: nothing tells which of its types {' and '.join(names[kind] for kind in guessed)} are"
    if len(unknown) < len(slots):
        return refuse(f"{doubt}. {_CURE}")
    warn(f"{doubt}. Taking {', '.join(f'{names[kind]} as {kind}' for kind in guessed)}. {_CURE}")


def _by_name(kind: int, name: str, slots: Sequence[Slot]) -> int:
    """Return the slot that the name tells, or 0."""
    element = element_of(name)
    labelled = [place for place, slot in enumerate(slots, 1) if name and slot.label == name]
    alike = [place for place, slot in enumerate(slots, 1) if element and slot.element == element]
    if kind in labelled or (kind in alike and name == element):
        return kind
    places = labelled or alike
    if kind in places or not places:
        return kind if places else 0
    if len({slots[place - 1] for place in places}) > 1:
        labels = ", ".join(slots[place - 1].label or f"type {place}" for place in places)
        raise InputError(
            f"coeff: the atoms' type {kind} is {name}, which could be any of {labels}. Name the atoms by "
            "those labels, or list the labels in the order of the atoms' types."
        )
    return places[0]
