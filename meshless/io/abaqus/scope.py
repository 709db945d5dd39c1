"""The nodes, elements, sets and surfaces of one instance, or of the deck's top level."""

import re
from dataclasses import dataclass, field

import numpy as np

from _groundwork.arrays import Floats, Ints
from _groundwork.errors import prefixed, suggestion
from meshless.io.abaqus.deck import Keyword, Line, is_label
from meshless.io.abaqus.elements import element_kind, faces_of, is_attachment
from meshless.io.abaqus.placing import from_system
from meshless.io.contents import Block, Labels, corner_count, dimension_of, points_of, shape_of

_NOUNS = {"nset": "node", "elset": "element"}


@dataclass
class Store:
    """All points and elements, numbered through the scopes in turn. An attachment's block has no kind."""

    points: list[Floats] = field(default_factory=list)
    blocks: list[Block] = field(default_factory=list)
    types: list[str] = field(default_factory=list)
    spellings: dict[str, str] = field(default_factory=dict)
    """Each name as it was first written, by its folded case."""

    def key(self, name: str) -> str:
        name = name.replace('"', "")
        self.spellings.setdefault(name.casefold(), name)
        return name.casefold()

    def cells(self, elements: Ints) -> list[Block]:
        elements = np.unique(elements)
        starts = np.cumsum([0, *(len(cells) for _, cells in self.blocks)])
        cuts = np.searchsorted(elements, starts)
        return [
            (kind, cells[elements[cuts[k] : cuts[k + 1]] - starts[k]])
            for k, (kind, cells) in enumerate(self.blocks)
            if kind and cuts[k] < cuts[k + 1]
        ]

    def free_faces(self, block: Block) -> list[Block]:
        """Return those faces of these cells that no second cell has."""
        peers = [each for each in self.blocks if each[0] and dimension_of(each[0]) == dimension_of(block[0])]
        free = []
        for kind, own in _faces(block):
            every = [faces for peer in peers for sort, faces in _faces(peer) if sort == kind]
            keys = np.sort(np.vstack([own, *every]), axis=1)
            _, labels, counts = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
            free.append((kind, own[counts[labels.ravel()[: len(own)]] == 2]))
        return free


class Scope:
    """Labels and names hold within a scope. The top level reaches an instance's as `instance.name`."""

    def __init__(self, store: Store, keywords: list[Keyword], instances: dict[str, "Scope"]) -> None:
        self._store = store
        self._instances = instances
        self.sets: dict[str, dict[str, Ints]] = {"nset": {}, "elset": {}}
        self.surfaces: dict[str, list[Block]] = {}
        self.unread: list[str] = []
        """The surfaces that are no faces or nodes of the mesh."""
        self._first = {"nset": sum(map(len, store.points)), "elset": sum(len(c) for _, c in store.blocks)}
        self._labels: dict[str, Labels] = {}
        self._own: dict[int, Ints] = {}  # what each `*Node` and `*Element` defines, by the keyword's index
        self.points = self._read_nodes(keywords)
        store.points.append(self.points)
        self.point_rows = self._first["nset"] + np.arange(len(self.points))
        self._read_elements(keywords)
        for index, keyword in enumerate(keywords):
            if keyword.name in _NOUNS:
                self._add(keyword.name, keyword.require(keyword.name), self._members(keyword))
            for sort, noun in _NOUNS.items():
                if keyword.name == noun and keyword.options.get(sort):
                    self._add(sort, keyword.options[sort], self._own[index])
        for keyword in (keyword for keyword in keywords if keyword.name == "surface"):
            self._read_surface(keyword)

    def surface(self, name: str, line: Line) -> list[Block]:
        scope, key = self._owner(name)
        if key not in scope.surfaces:
            raise line.fault(f"there is no surface '{name[:80]}'. {suggestion(key, scope.surfaces)}")
        return scope.surfaces[key]

    def _read_nodes(self, keywords: list[Keyword]) -> Floats:
        labels: list[int] = []
        points = [np.empty((0, 3))]
        system = None
        for index, keyword in enumerate(keywords):
            if keyword.name == "system":
                system = keyword
            elif keyword.name == "node":
                self._own[index] = self._first["nset"] + len(labels) + np.arange(len(keyword.data))
                coordinates = []
                for line in keyword.data:
                    label, *words = line.fields()
                    labels.append(line.label(label))
                    coordinates.append(line.reals(words, 3))
                    _refuse_split_numbers(line, words)
                points.append(from_system(np.reshape(coordinates, (-1, 3)), keyword, system))
        self._number("nset", labels, keywords)
        return np.vstack(points)

    def _read_elements(self, keywords: list[Keyword]) -> None:
        labels: list[int] = []
        for index, keyword in enumerate(keywords):
            if keyword.name != "element":
                continue
            name = keyword.require("type").upper()
            self._store.types.append(name)
            if is_attachment(name):
                own = [line.label(line.fields()[0]) for line in keyword.data]
                self._store.blocks.append(("", np.zeros((len(own), 0), dtype=int)))
            else:
                own = self._read_cells(keyword, name)
            self._own[index] = self._first["elset"] + len(labels) + np.arange(len(own))
            labels += own
        self._number("elset", labels, keywords)

    def _read_cells(self, keyword: Keyword, name: str) -> list[int]:
        """Store an `*Element`'s cells, and return their labels."""
        if (known := element_kind(name)) is None:
            raise keyword.line.fault(
                f"elements of type {name[:40]} are not read. Use solid ones, such as CPS4, CPE6 or C3D8R."
            )
        kind, nodes = known
        table = _rows(keyword, name, nodes)
        # An element of higher order may have 0 for a node that it lacks, and a line's middle comes second.
        corners = table[:, [1, 3]] if kind == "line3" else table[:, 1 : 1 + corner_count(kind)]
        self._store.blocks.append((kind, self._find("nset", corners, keyword.line)))
        return table[:, 0].tolist()

    def _number(self, sort: str, labels: list[int], keywords: list[Keyword]) -> None:
        first = next((keyword for keyword in keywords if keyword.name == _NOUNS[sort]), None)
        with prefixed(first.line.place if first else ""):
            self._labels[sort] = Labels(np.array(labels, dtype=int), f"from here on, {_NOUNS[sort]}")

    def _find(self, sort: str, labels: Ints, line: Line) -> Ints:
        rows = self._labels[sort].rows(labels)
        if (rows < 0).any():
            hint = " If it is an instance's, name the instance." if self._instances else ""
            raise line.fault(
                f"this names {_NOUNS[sort]} {labels[rows < 0][0]}, which is not defined. Mend the deck.{hint}"
            )
        return self._first[sort] + rows

    def _add(self, sort: str, name: str, members: Ints) -> None:
        """A name that is used again adds to its set."""
        key = self._store.key(name)
        self.sets[sort][key] = np.union1d(self.sets[sort].get(key, members), members)

    def _members(self, keyword: Keyword) -> Ints:
        sort = keyword.name
        scope = self
        if instance := keyword.options.get("instance"):
            if instance.casefold() not in self._instances:
                known = suggestion(instance, self._instances)
                raise keyword.line.fault(f"there is no instance '{instance}'. {known}")
            scope = self._instances[instance.casefold()]
        members = [np.zeros(0, dtype=int)]
        if sort == "nset" and "elset" in keyword.options:
            elements = scope._named("elset", [keyword.require("elset")], keyword.line)
            members.append(points_of(self._store.cells(elements)))
        generates = any(len(option) >= 3 and "generate".startswith(option) for option in keyword.options)
        for line in keyword.data:
            members.append(scope._range(sort, line) if generates else scope._named(sort, line.fields(), line))
        return np.concatenate(members)

    def _range(self, sort: str, line: Line) -> Ints:
        """A range may span labels that are not in use."""
        first, last, step, *_ = [*(line.label(word) for word in line.fields()), 1, 1]
        if len(line.fields()) not in (2, 3) or last < first or step < 1:
            raise line.fault("`generate` takes a first number, a last one and a step. Mend this line.")
        return self._first[sort] + self._labels[sort].between(first, last, step)

    def _named(self, sort: str, words: list[str], line: Line) -> Ints:
        """Return what these labels and names of sets stand for."""
        found = [self._find(sort, np.array([int(word) for word in words if is_label(word)], dtype=int), line)]
        for word in (word for word in words if word and not is_label(word)):
            scope, key = self._owner(word)
            if is_label(key):
                found.append(scope._find(sort, np.array([int(key)]), line))
            elif key in scope.sets[sort]:
                found.append(scope.sets[sort][key])
            else:
                known = suggestion(key, list(scope.sets[sort])[:20])
                raise line.fault(f"no {_NOUNS[sort]} set '{word[:80]}' is defined before this. {known}")
        return np.concatenate(found)

    def _owner(self, word: str) -> tuple["Scope", str]:
        """Split `instance.name`, which may start with the assembly's name too."""
        key = word.replace('"', "").casefold()
        steps = key.split(".")
        for instance, rest in ((steps[0], steps[1:]), ("".join(steps[1:2]), steps[2:])):
            if rest and instance in self._instances:
                return self._instances[instance], ".".join(rest)
        return self, key

    def _read_surface(self, keyword: Keyword) -> None:
        name = keyword.require("name")
        sort = keyword.options.get("type", "element").lower()
        combine = keyword.options.get("combine", "").lower()
        blocks = self.surfaces.setdefault(self._store.key(name), [])
        if sort not in ("element", "node") or combine not in ("", "union") or "crop" in keyword.options:
            self.unread.append(name)
            return
        sides: dict[str, tuple[Line, list[Ints]]] = {}
        for line in keyword.data:
            member, side, *_ = [*line.fields(), ""]
            if combine:
                blocks += [block for word in line.fields() for block in self.surface(word, line)]
            elif sort == "node":
                blocks.append(("vertex", self._named("nset", [member], line)[:, None]))
            else:
                sides.setdefault(side.upper(), (line, []))[1].append(self._named("elset", [member], line))
        for side, (line, elements) in sides.items():
            for block in self._store.cells(np.concatenate(elements)):
                blocks += [_side(block, side, line)] if side else self._store.free_faces(block)


def _refuse_split_numbers(line: Line, words: list[str]) -> None:
    """After its coordinates a node may have a normal, whose components are at most 1."""
    if len(words) > 6 or any(abs(value) > 1.01 for value in line.reals(words[3:], len(words[3:]))):
        raise line.fault("a node has more than 3 coordinates. If these are decimal commas, write points.")


def _rows(keyword: Keyword, name: str, nodes: int) -> Ints:
    """Return the elements' labels and nodes. A long element goes on over several lines."""
    rows = []
    row: list[int] = []
    for line in keyword.data:
        row += map(line.label, line.fields())
        if len(row) == 1 + nodes:
            rows.append(row)
            row = []
        elif len(row) > nodes or line is keyword.data[-1] or not (line.text.endswith(",") or nodes > 8):
            raise line.fault(f"a {name} element has {nodes} nodes, and this has {len(row) - 1}. Mend it.")
    return np.array(rows, dtype=int).reshape(-1, 1 + nodes)


def _faces(block: Block) -> list[Block]:
    return [(shape, block[1][:, corners]) for shape, corners in faces_of(block[0])]


def _side(block: Block, side: str, line: Line) -> Block:
    """Return one face of each cell."""
    kind = block[0]
    if side in ("SPOS", "SNEG") and dimension_of(kind) < 3:  # a skin, or a shell
        return block
    faces = _faces(block)
    found = re.fullmatch(r"(?:S|E|END)([1-6])", side)
    if found is None or int(found[1]) > len(faces):
        raise line.fault(f"a {shape_of(kind)} has no face {side[:40]}. Name one from S1 to S{len(faces)}.")
    return faces[int(found[1]) - 1]
