"""From a deck's keywords to one mesh: its parts, placed as its instances say."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from _groundwork.arrays import Floats, Ints
from _groundwork.errors import InputError, suggestion
from meshless.io.abaqus.deck import Keyword, keywords
from meshless.io.abaqus.elements import is_attachment, meaning_lost
from meshless.io.abaqus.placing import placed
from meshless.io.abaqus.scope import Scope, Store
from meshless.io.contents import Block, MeshContents, listed, points_of

_MESH = ("node", "element", "nset", "elset", "surface", "system", "tie")
_FRAME = ("part", "instance", "assembly")
_IDLE = ("heading", "preprint", *_FRAME, *(f"end{name}" for name in _FRAME))
# Without these, the mesh would be another.
_SHAPING = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy", "import", "symmetricmodelgeneration")
_COINCIDENT = 1e-6  # of the model's size: CAE writes coordinates in single precision


@dataclass
class _Outline:
    """The keywords of each part, each instance and the top level."""

    parts: dict[str, tuple[Keyword, list[Keyword]]] = field(default_factory=dict)
    instances: dict[str, tuple[Keyword, list[Keyword]]] = field(default_factory=dict)
    top: list[Keyword] = field(default_factory=list)
    has_assembly: bool = False


def read_abaqus(content: bytes, path: Path) -> MeshContents:
    deck = keywords(content, path)
    if not any(keyword.name == "node" for keyword in deck):
        raise InputError(f"{path}: has no *Node, so it is no mesh of Abaqus's. Give the deck that holds it.")
    outline = _outline(deck)
    store = Store()
    instances = _instances(outline, store)
    top = Scope(store, outline.top, instances)
    contents = MeshContents(np.vstack(store.points), [block for block in store.blocks if block[0]])
    contents.parts = {store.spellings[key]: scope.point_rows for key, scope in instances.items()}
    _add_groups(contents, store, top, instances)
    contents.left_out = _left_out(deck, outline, store, [top, *instances.values()])
    ties = [keyword for keyword in outline.top if keyword.name == "tie"]
    if ties:
        _join(contents, ties, top)
    return contents


def _outline(deck: list[Keyword]) -> _Outline:
    outline = _Outline()
    opened: list[Keyword] = []
    body = outline.top
    for keyword in deck:
        if keyword.name in _SHAPING:
            raise keyword.line.fault(
                f"{keyword.title} makes or moves nodes or elements, and is not read. "
                "Import the deck into Abaqus/CAE and write it again, which lists them all."
            )
        if keyword.name in _FRAME:
            if body is not outline.top:
                raise _unclosed(opened[-1])
            opened.append(keyword)
            outline.has_assembly |= keyword.name != "part"
            if keyword.name != "assembly":
                body = _open(keyword, outline.parts if keyword.name == "part" else outline.instances)
        elif keyword.name.removeprefix("end") in _FRAME:
            if not opened or opened.pop().name != keyword.name.removeprefix("end"):
                raise keyword.line.fault(f"{keyword.title} ends nothing that is open. Mend the deck.")
            body = outline.top
        else:
            body.append(keyword)
    if opened:
        raise _unclosed(opened[-1])
    return outline


def _open(keyword: Keyword, known: dict[str, tuple[Keyword, list[Keyword]]]) -> list[Keyword]:
    name = keyword.require("name")
    if name.casefold() in known:
        raise keyword.line.fault(f"a second {keyword.name} is called '{name}'. Rename it.")
    known[name.casefold()] = keyword, []
    return known[name.casefold()][1]


def _unclosed(keyword: Keyword) -> InputError:
    end = f"*End {keyword.name.title()}"
    return keyword.line.fault(f"{keyword.title} has no {end}. If the deck is cut short, write it again.")


def _instances(outline: _Outline, store: Store) -> dict[str, Scope]:
    """With no assembly, each part stands once, where it was drawn."""
    scopes = {}
    for keyword, own in (outline.instances if outline.has_assembly else outline.parts).values():
        key = store.key(keyword.require("name"))
        if not outline.has_assembly:
            scopes[key] = Scope(store, own, {})
            continue
        part = keyword.require("part")
        if part.casefold() not in outline.parts:
            raise keyword.line.fault(f"there is no part '{part}'. {suggestion(part, outline.parts)}")
        scopes[key] = scope = Scope(store, outline.parts[part.casefold()][1] + own, {})
        scope.points[:] = placed(scope.points, keyword)
    return scopes


def _add_groups(contents: MeshContents, store: Store, top: Scope, instances: dict[str, Scope]) -> None:
    """An instance's set is `instance.set`. Its bare name stands for it in all instances, if that is free."""
    own = _groups(store, top)
    shared: dict[str, list[Block]] = {}
    holders: dict[str, list[str]] = {}
    for key, scope in instances.items():
        for name, blocks in _groups(store, scope).items():
            full = f"{store.spellings[key]}.{name}"
            contents.groups[full] = blocks
            if name not in own:
                shared.setdefault(name, []).extend(blocks)
                holders.setdefault(name, []).append(full)
    contents.groups = own | shared | contents.groups
    for name, full_names in holders.items():
        if len(full_names) > 1:
            contents.caveats[name] = (
                f"stands for all of {listed(full_names)}. For one of them, give its name."
            )


def _groups(store: Store, scope: Scope) -> dict[str, list[Block]]:
    groups = {key: list(blocks) for key, blocks in scope.surfaces.items() if blocks}
    for key, points in scope.sets["nset"].items():
        groups.setdefault(key, []).append(("vertex", points[:, None]))
    for key, elements in scope.sets["elset"].items():
        groups.setdefault(key, []).extend(store.cells(elements))
    # CAE lists a surface's elements under names such as _Surf-1_S3. They would only crowd the list.
    helpers = {f"_{key}_s{face}" for key in scope.surfaces for face in range(1, 7)}
    return {store.spellings[key]: blocks for key, blocks in groups.items() if key not in helpers}


def _left_out(deck: list[Keyword], outline: _Outline, store: Store, scopes: list[Scope]) -> list[str]:
    sentences = []
    unread = [keyword.title for keyword in deck if keyword.name not in (*_MESH, *_IDLE)]
    unread = [title for title in unread if not title.lower().startswith("*end")]
    unread += [k.title for _, own in outline.parts.values() for k in own if k.name == "tie"]
    unread += [k.title for _, own in outline.instances.values() for k in own if k.name == "tie"]
    if unread:
        sentences.append(
            "only the mesh, its sets and its surfaces are read, and no material, section, support or load. "
            f"Left out: {listed(unread)}."
        )
    used = {keyword.options["part"].casefold() for keyword, _ in outline.instances.values()}
    idle = [keyword.options["name"] for key, (keyword, _) in outline.parts.items() if key not in used]
    if idle and outline.has_assembly:
        sentences.append(f"these parts have no instance, and are left out: {listed(idle)}.")
    if idle and not outline.has_assembly:
        sentences.append(f"has no assembly, so each part is taken once, where it was drawn: {listed(idle)}.")
    if attachments := list(filter(is_attachment, store.types)):
        sentences.append(f"elements of these types fill no space, and are left out: {listed(attachments)}.")
    if surfaces := [name for scope in scopes for name in scope.unread]:
        sentences.append(f"these surfaces list no faces or nodes, and are left out: {listed(surfaces)}.")
    sentences += [f"its {name} elements {lost}." for name in store.types if (lost := meaning_lost(name))]
    return sentences


def _join(contents: MeshContents, ties: list[Keyword], top: Scope) -> None:
    """Make one node of each pair that coincide on two tied surfaces."""
    from scipy.sparse import coo_array, csgraph

    pairs = [np.zeros((0, 2), dtype=int)]
    for line in (line for tie in ties for line in tie.data):
        if len(line.fields()) != 2:
            raise line.fault("a tie needs the names of two surfaces. Mend this line.")
        one, other = (points_of(top.surface(name, line)) for name in line.fields())
        pairs.append(_coincident(contents.points, one, other))
        if len(pairs[-1]) < max(min(len(one), len(other)), 1):
            contents.left_out.append(
                f"the tie of {' and '.join(line.fields())} joins only the {len(pairs[-1])} pairs of their "
                "nodes that coincide. Mesh both surfaces alike."
            )
    first, second = np.vstack(pairs).T
    links = coo_array((np.ones(len(first)), (first, second)), shape=(len(contents.points),) * 2)
    labels = csgraph.connected_components(links, directed=False)[1]
    keeper = np.unique(labels, return_index=True)[1][labels]
    for blocks in (contents.cells, *contents.groups.values()):
        blocks[:] = [(kind, keeper[cells]) for kind, cells in blocks]
    contents.parts = {name: keeper[rows] for name, rows in contents.parts.items()}


def _coincident(points: Floats, one: Ints, other: Ints) -> Ints:
    """Return the pairs (p, 2) of a point among `one` and a point among `other` in the same place."""
    from scipy.spatial import KDTree

    reach = _COINCIDENT * np.ptp(points, axis=0).max()
    distances, nearest = KDTree(points[other]).query(points[one], distance_upper_bound=reach)
    near = np.isfinite(distances)
    return np.column_stack([one[near], other[nearest[near]]])
