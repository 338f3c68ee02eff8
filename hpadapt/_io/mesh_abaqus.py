"""Abaqus input files.

meshio's reader lacks most plane element types, and silently misplaces sets, repeated node sections and instances.
"""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from hpadapt._arrays import Floats
from hpadapt._errors import InputError, InputWarning
from hpadapt._io.mesh_hohq import hohq_edges
from hpadapt._io.mesh_text import content, decoded

Key = tuple[str, int]  # the instance, and a number in it

_PLANE = re.compile(r"(?:CPS|CPEG?|CG?AX|DCC?AX|ACAX|(?:DCC?|AC|EMC|WARP|COH)2D|(?:SF)?M3D|R3D|STRI|D?S)([34689])")
_LINE = re.compile(r"T[23]D|B[23]\d|R2D|RB[23]D|DC1D")
_SOLID = re.compile(r"[A-Z]*C3D|SC\d")
_TETRAHEDRON = re.compile(r"[A-Z]*C3D(4|10)")
_FACES = [(0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)]
_TYPES = {3: "triangle", 4: "quad", 6: "triangle6", 8: "quad8", 9: "quad9"}
_GENERATORS = {"NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM"}


@dataclass
class _Card:
    """A keyword line and its data lines."""

    keyword: str
    options: dict[str, str]
    place: str
    rows: list[list[str]] = field(default_factory=list)

    @property
    def words(self) -> list[str]:
        return [word for row in self.rows for word in row if word]


def read_abaqus(path: Path) -> meshio.Mesh:
    """Return the assembled mesh. Surfaces become sets of lines or triangles."""
    lines, model = list(_lines(path, ())), _Model()
    for card, instance, motion in _assembled(_cards(lines)):
        try:
            model.add(card, instance, motion)
        except InputError:
            raise
        except (ValueError, KeyError, IndexError) as error:
            fault = f"{error} is not defined" if isinstance(error, KeyError) else error
            raise InputError(f"the *{card.keyword} at {card.place} is faulty: {fault}; mend it there") from None
    model.add_hohq([text for text, _ in lines if text.startswith("**")])
    return model.mesh()


def _lines(path: Path, within: tuple[Path, ...]) -> Iterator[tuple[str, str]]:
    """Yield each line and its place, with included files spliced in."""
    if path.resolve() in within:
        raise InputError(f"{path.name} includes itself; remove that *INCLUDE")
    for number, line in enumerate(decoded(content(path)).splitlines(), 1):
        if line := line.strip():
            yield line, f"line {number}" + f" of {path.name}" * bool(within)
        if line.startswith("*") and (
            other := re.match(r"\*(?:INCLUDE|NODE|ELEMENT)\s*,.*?INPUT\s*=([^,]+)", line, re.I)
        ):
            yield from _lines(path.parent / other[1].strip(' "'), (*within, path.resolve()))


def _cards(lines: list[tuple[str, str]]) -> list[_Card]:
    cards = [_Card("", {}, "")]
    for line, place in lines:
        if line.startswith("**") or line[:8].upper() == "*INCLUDE":
            continue
        words = [
            word.strip()
            for word in (re.split(r',(?=(?:[^"]*"[^"]*")*[^"]*$)', line) if '"' in line else line.split(","))
        ]
        if line.startswith("*"):
            cards.append(_Card(" ".join(words.pop(0)[1:].upper().split()), {}, place))
        elif cards[-1].rows or "=" not in line:  # otherwise the keyword line goes on
            cards[-1].rows.append([word.replace('"', "") for word in words])
            continue
        for key, _, value in (word.partition("=") for word in words):
            cards[-1].options[key.strip().upper()] = value.strip().strip('"')
    return cards


def _assembled(cards: list[_Card]) -> Iterator[tuple[_Card, str, list[list[str]]]]:
    """Yield each card with its instance and that instance's motion; a part's cards come once per instance."""
    parts: dict[str, list[_Card]] = {}
    assembly = any(card.keyword == "INSTANCE" for card in cards)
    part, instance, motion = None, "", []
    for card in cards:
        name = card.options.get("NAME", "").upper()
        if card.keyword == "PART":
            part, instance = (parts.setdefault(name, []), "") if assembly else (None, name)
        elif card.keyword == "INSTANCE":
            instance, motion = name, card.rows
            if (source := card.options.get("PART", "").upper()) not in parts:
                raise InputError(f"the *INSTANCE at {card.place} is of a part that is not in the file; add that part")
            yield from ((each, instance, motion) for each in parts[source])
        elif card.keyword in ("END PART", "END INSTANCE"):
            part, instance, motion = None, "", []
        elif part is not None:
            part.append(card)
        else:
            yield card, instance, motion


def _floats(words: list[str], count: int) -> list[float]:
    return [float(word.upper().replace("D", "E") or 0) for word in (*words, *[""] * count)[:count]]


def _moved(points: Floats, motion: list[list[str]]) -> Floats:
    """Apply an instance's translation, and then its rotation in degrees about the axis through two points."""
    from scipy.spatial.transform import Rotation

    for row in motion:
        numbers = np.array(_floats(row, 7))
        if len(row) < 7:
            points = points + numbers[:3]
        else:
            axis = (numbers[3:6] - numbers[:3]) / np.linalg.norm(numbers[3:6] - numbers[:3])
            points = Rotation.from_rotvec(axis * numbers[6], degrees=True).apply(points - numbers[:3]) + numbers[:3]
    return points


class _Model:
    """The nodes, elements and sets that have been read so far."""

    def __init__(self) -> None:
        self.nodes: dict[Key, Any] = {}
        self.cells: dict[Key, tuple[str, list[Key]]] = {}
        self.sets: dict[str, dict[tuple[str, str], list[Key]]] = {"NSET": {}, "ELSET": {}}
        self.spelling: dict[str, str] = {}

    def add(self, card: _Card, instance: str, motion: list[list[str]]) -> None:
        """Take in one card."""
        if (
            (card.keyword in _GENERATORS and card.rows)
            or card.keyword in ("NCOPY", "ELCOPY")
            or (card.keyword == "NODE" and card.options.get("SYSTEM", "R").upper() != "R")
        ):
            raise InputError(
                f"the *{card.keyword} at {card.place} generates or transforms the mesh, which is not supported; "
                "write the file with every node and element listed in Cartesian coordinates"
            )
        if card.keyword == "NODE":
            keys = [(instance, int(row[0])) for row in card.rows]
            points = np.array([_floats(row[1:], 3) for row in card.rows]).reshape(-1, 3)
            self.nodes.update(zip(keys, _moved(points, motion) if motion else points, strict=True))
            self._name("NSET", card.options.get("NSET"), instance, keys)
        elif card.keyword == "ELEMENT":
            self._name("ELSET", card.options.get("ELSET"), instance, self._elements(card, instance))
        elif card.keyword in self.sets:
            self._name(card.keyword, card.options[card.keyword], instance, self._listed(card, instance))
        elif card.keyword == "SURFACE":
            self._surface(card, instance)

    def _name(self, kind: str, name: str | None, instance: str, keys: list[Key]) -> None:
        if name:
            self.spelling.setdefault(name.upper(), name)
            self.sets[kind].setdefault((instance, name.upper()), []).extend(keys)

    def _elements(self, card: _Card, instance: str) -> list[Key]:
        kind = card.options["TYPE"].upper()
        solid = _TETRAHEDRON.match(kind)
        if _SOLID.match(kind) and not solid:
            raise InputError(f"it is a volume mesh, with {kind} elements at {card.place}; give C3D4 or C3D10 elements")
        if counted := solid or _PLANE.match(kind):
            count, numbers = int(counted[1]), np.array(card.words, int)
            shape = {4: "tetra", 10: "tetra10"}[count] if solid else _TYPES[count]
            if len(numbers) % (count + 1):
                raise ValueError(f"each {kind} element needs its number and {count} nodes")
            records = [(row[0], shape, row[1:]) for row in numbers.reshape(-1, count + 1).tolist()]
        elif _LINE.match(kind):  # the ends come first and last; a beam may add a node that orients it
            last = 3 if re.match(r"B[23]2|T[23]D3|DC1D3", kind) else 2
            records = [(int(row[0]), "line", [int(row[1]), int(row[last])]) for row in card.rows]
        else:
            warnings.warn(f"the {kind} elements at {card.place} are left out", InputWarning, stacklevel=2)
            records = []
        self.cells.update({(instance, k): (shape, [(instance, n) for n in nodes]) for k, shape, nodes in records})
        return [(instance, k) for k, _, _ in records]

    def _listed(self, card: _Card, instance: str) -> list[Key]:
        instance = card.options.get("INSTANCE", instance).upper()
        if "GENERATE" in card.options:
            ranges = [[*(int(word) for word in row if word), 1] for row in card.rows]
            return [(instance, k) for first, last, step, *_ in ranges for k in range(first, last + 1, step)]
        if card.keyword == "NSET" and "ELSET" in card.options:
            return [n for key in self._members("ELSET", card.options["ELSET"], instance) for n in self.cells[key][1]]
        return [key for word in card.words for key in self._members(card.keyword, word, instance)]

    def _members(self, kind: str, word: str, instance: str) -> list[Key]:
        """Return what a number or a set's name stands for. Either may be prefixed by `instance.`."""
        word = word.upper()
        if (instance, word) not in self.sets[kind] and "." in word:
            instance, word = word.split(".", 1)
        if word.isdigit():
            return [(instance, int(word))]
        if (instance, word) not in self.sets[kind]:
            raise KeyError(word)
        return self.sets[kind][instance, word]

    def _surface(self, card: _Card, instance: str) -> None:
        name, kind = card.options["NAME"], card.options.get("TYPE", "ELEMENT").upper()
        for word, face, *_ in ([*row, ""] for row in card.rows):
            if kind == "NODE":
                self._name("NSET", name, instance, self._members("NSET", word, instance))
            elif kind == "ELEMENT" and re.fullmatch(r"([SE][1-4])?", face.upper()):
                for shape, nodes in filter(None, map(self.cells.get, self._members("ELSET", word, instance))):
                    solid = shape.startswith("tetra")
                    count = 4 if solid or shape.startswith("quad") else 3 if shape.startswith("triangle") else 0
                    for k in [int(face[1]) - 1] if face and count else range(count):
                        corners = _FACES[k] if solid else (k, (k + 1) % count)
                        self._add_side("triangle" if solid else "line", [nodes[j] for j in corners], name)

    def _add_side(self, shape: str, nodes: list[Key], name: str | None) -> None:
        key = "*", len(self.cells)
        self.cells[key] = shape, nodes
        self._name("ELSET", name, "*", [key])

    def add_hohq(self, comments: list[str]) -> None:
        """Take in the curved edges and boundary names that HOHQMesh keeps in comments."""
        for ends, inner, name in hohq_edges(comments):
            extra = [("*", len(self.nodes) + k) for k in range(len(inner))]
            self.nodes.update(zip(extra, inner, strict=True))
            self._add_side("VTK_LAGRANGE_CURVE" if extra else "line", [("", ends[0]), ("", ends[1]), *extra], name)

    def mesh(self) -> meshio.Mesh:
        """Return the model, with the sets of one name in all instances merged."""
        number, places = {key: k for k, key in enumerate(self.nodes)}, {}
        blocks: dict[str, list[list[int]]] = defaultdict(list)
        for key, (shape, nodes) in self.cells.items():
            if missing := [node[1] for node in nodes if node not in number]:
                raise InputError(f"element {key[1]} uses node {missing[0]}, which is not defined; add it under *NODE")
            places[key] = shape, len(blocks[shape])
            blocks[shape].append([number[node] for node in nodes])
        point_sets: dict[str, list[int]] = defaultdict(list)
        cell_sets: dict[str, dict[str, list[int]]] = defaultdict(lambda: {shape: [] for shape in blocks})
        for (_, name), keys in self.sets["NSET"].items():
            point_sets[self.spelling[name]] += [number[key] for key in keys if key in number]
        for (_, name), keys in self.sets["ELSET"].items():
            if not re.fullmatch(r"_.*_[SE]\d", name):  # Abaqus/CAE's helpers for a surface
                for shape, k in filter(None, map(places.get, keys)):
                    cell_sets[self.spelling[name]][shape].append(k)
        return meshio.Mesh(
            np.array(list(self.nodes.values())).reshape(-1, 3),
            list(blocks.items()),
            point_sets=point_sets,
            cell_sets={name: list(members.values()) for name, members in cell_sets.items()},
        )
