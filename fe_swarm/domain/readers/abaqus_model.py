"""Follows the keywords of an Abaqus input file: parts, their instances, sets and surfaces."""

import copy
from dataclasses import dataclass, field

import numpy as np

from fe_swarm.arrays import Array
from fe_swarm.domain.readers.abaqus_deck import Keyword
from fe_swarm.domain.readers.abaqus_elements import read_elements
from fe_swarm.errors import InputError, warn

_GENERATORS = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy", "import")
_FLATTEN = "import the file into Abaqus/CAE, and write it out again with every node in its place"


@dataclass
class Members:
    """Labels of nodes or elements."""

    owner: str
    """The key of their instance, or "" for the scope that holds the set."""
    labels: Array
    face: str = ""


@dataclass
class Group:
    name: str
    members: list[Members] = field(default_factory=list)


@dataclass
class Scope:
    """A part, an instance, or the top level. Abaqus ignores case, so keys are in lower case."""

    name: str = ""
    nodes: dict[int, list[float]] = field(default_factory=dict)
    elements: list[tuple[str, Array]] = field(default_factory=list)
    groups: dict[tuple[str, str], Group] = field(default_factory=dict)
    """The groups by their kind (nset, elset, surface or node surface) and their key."""
    placement: list[list[str]] = field(default_factory=list)

    def add(self, kind: str, name: str, members: list[Members]) -> None:
        """A second definition adds to the first."""
        self.groups.setdefault((kind, name.lower()), Group(name)).members += members

    def points(self) -> Array:
        """An instance is translated first, then turned about an axis through two points."""
        from scipy.spatial.transform import Rotation

        points = np.array(list(self.nodes.values())).reshape(-1, 3)
        for row in self.placement:
            if len(row) <= 3:
                points = points + _position(row)
                continue
            start, end, degrees = np.array(_position(row[:3])), _position(row[3:6]), float(row[6])
            if degrees:
                axis = (end - start) / np.linalg.norm(end - start)
                points = start + Rotation.from_rotvec(degrees * axis, True).apply(points - start)
        return points


def read_scopes(keywords: list[Keyword]) -> dict[str, Scope]:
    """The instances by key, and the top level under ""."""
    model = _Model()
    for keyword in keywords:
        model.follow(keyword)
    if model.scope.name:
        raise InputError(f"it is cut short: '{model.scope.name}' has no *End Part or *End Instance")
    unplaced = {key: part for key, part in model.parts.items() if key not in model.placed}
    if len(model.scopes) == 1:  # with no assembly, each part stands where it was drawn
        model.scopes |= unplaced
    else:
        for part in unplaced.values():
            warn(f"the part '{part.name}' has no instance, and is left out")
    meshed = sum(bool(scope.elements) for scope in model.scopes.values())
    if meshed > 1 and any(keyword.name == "tie" for keyword in keywords):
        raise InputError(
            "its instances are joined by *Tie and share no nodes, so the joint would be a wall; "
            "merge them into one part (in Abaqus/CAE, Merge/Cut Instances)"
        )
    return model.scopes


class _Model:
    def __init__(self) -> None:
        self.scope = Scope()
        self.scopes = {"": self.scope}
        self.parts: dict[str, Scope] = {}
        self.placed: set[str] = set()

    def follow(self, keyword: Keyword) -> None:
        name, options = keyword.name, keyword.options
        if name in _GENERATORS or (name == "system" and _moves_nodes(keyword)):
            raise InputError(f"*{name.upper()} is not supported; {_FLATTEN}")
        if name == "part":
            self.scope = self.parts[options["name"].lower()] = Scope(options["name"])
        elif name == "instance":
            self._instance(keyword)
        elif name in ("endpart", "endinstance"):
            self.scope = self.scopes[""]
        elif name == "node":
            self._nodes(keyword)
        elif name == "element":
            shape, table = read_elements(keyword)
            self.scope.elements.append((shape, table))
            if "elset" in options:
                self.scope.add("elset", options["elset"], [Members("", table[:, 0])])
        elif name in ("nset", "elset"):
            self.scope.add(name, options[name], self._set(keyword))
        elif name == "surface":
            self._surface(keyword)

    def _instance(self, keyword: Keyword) -> None:
        name, part = keyword.options["name"], keyword.options.get("part", "").lower()
        if part not in self.parts:
            raise InputError(f"the instance '{name}' is of a part that the file does not define")
        self.placed.add(part)
        self.scope = self.scopes[name.lower()] = copy.deepcopy(self.parts[part])
        self.scope.name, self.scope.placement = name, keyword.rows

    def _nodes(self, keyword: Keyword) -> None:
        if keyword.options.get("system", "R").upper() != "R":
            raise InputError(f"its nodes are not in Cartesian coordinates; {_FLATTEN}")
        if any("<" in line for line in keyword.lines):
            raise InputError(f"its nodes depend on a *PARAMETER; {_FLATTEN}")
        nodes = {int(row[0]): _position(row[1:4]) for row in keyword.rows}
        self.scope.nodes |= nodes
        if "nset" in keyword.options:
            self.scope.add("nset", keyword.options["nset"], [Members("", np.array(list(nodes)))])

    def _set(self, keyword: Keyword) -> list[Members]:
        kind, owner = keyword.name, keyword.options.get("instance", "").lower()
        if owner not in self.scopes:
            raise InputError(f"a set is of the instance '{owner}', which the file does not define")
        if kind == "nset" and "elset" in keyword.options:
            elements = self._find("elset", keyword.options["elset"], owner)
            return [self._nodes_of(members) for members in elements]
        if "generate" in keyword.options:
            ranges = [[*map(int, row), 1][:3] for row in keyword.rows]
            return [Members(owner, np.arange(low, high + 1, step)) for low, high, step in ranges]
        words = [word for row in keyword.rows for word in row if word]
        members = [Members(owner, np.array([w for w in words if w.isdigit()], dtype=np.int64))]
        for word in words:
            if not word.isdigit():
                members += self._find(kind, word, owner)
        return members

    def _nodes_of(self, elements: Members) -> Members:
        scope = self.scopes[elements.owner] if elements.owner else self.scope
        nodes = [np.zeros(0, dtype=np.int64)]
        for _, table in scope.elements:
            nodes.append(table[np.isin(table[:, 0], elements.labels), 1:].ravel())
        return Members(elements.owner, np.concatenate(nodes))

    def _find(self, kind: str, word: str, owner: str = "") -> list[Members]:
        """What a word names: a label or a set, perhaps after the name of an instance and a dot."""
        key = word.lower()
        if key.isdigit():
            return [Members(owner, np.array([int(key)]))]
        scope = self.scopes[owner] if owner else self.scope
        if group := scope.groups.get((kind, key)):
            return [Members(item.owner or owner, item.labels, item.face) for item in group.members]
        instance, _, rest = key.partition(".")
        if rest and instance in self.scopes:
            return self._find(kind, rest, instance)
        raise InputError(f"it refers to the {kind} '{word}', which it does not define")

    def _surface(self, keyword: Keyword) -> None:
        name, kind = keyword.options["name"], keyword.options.get("type", "element").lower()
        derived = "combine" in keyword.options or "crop" in keyword.options
        if derived or kind not in ("element", "node"):
            warn(f"the surface '{name}' is left out; define it by element faces or by nodes")
            return
        members = []
        for word, *rest in keyword.rows:
            face = rest[0].upper() if rest and kind == "element" else ""
            if kind == "node":
                members += self._find("nset", word)
            elif word:
                members += [Members(m.owner, m.labels, face) for m in self._find("elset", word)]
            else:  # the free faces of everything
                for key, scope in self.scopes.items():
                    members += [Members(key, table[:, 0]) for _, table in scope.elements]
        self.scope.add("surface" if kind == "element" else "node surface", name, members)


def _position(words: list[str]) -> list[float]:
    """Blank and missing coordinates are 0."""
    values = [float(word.lower().replace("d", "e") or 0) for word in words]
    return values + [0.0] * (3 - len(values))


def _moves_nodes(system: Keyword) -> bool:
    """Whether a *SYSTEM differs from the global one: its origin, then points on x and in x–y."""
    values = [float(word or 0) for row in system.rows for word in row]
    return values != [0, 0, 0, 1, 0, 0, 0, 1, 0][: len(values)]
