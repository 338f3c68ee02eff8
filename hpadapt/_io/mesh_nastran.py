"""Nastran bulk data.

meshio's reader needs BEGIN BULK, fails on the optional fields of shell cards, and ignores coordinate systems.
"""

import re
from collections import defaultdict
from collections.abc import Iterator

import meshio
import numpy as np

from hpadapt._errors import InputError

_CORNERS = {"line": 2, "triangle": 3, "quad": 4, "tetra": 4}
# A card's shape, and the fields of its corners followed by those of its optional further nodes.
_CARDS = {
    **dict.fromkeys(("CBAR", "CBEAM", "CROD"), ("line", range(3, 5))),
    **dict.fromkeys(("CTRIA3", "CTRIAR", "CTRAX3", "CPLSTN3", "CPLSTS3"), ("triangle", range(3, 6))),
    **dict.fromkeys(("CTRIA6", "CTRAX6", "CTRIAX", "CPLSTN6"), ("triangle", range(3, 9))),
    **dict.fromkeys(("CQUAD4", "CQUADR", "CSHEAR", "CQUADX4", "CPLSTN4", "CPLSTS4"), ("quad", range(3, 7))),
    **dict.fromkeys(("CQUAD8", "CQUAD9", "CQUAD", "CQUADX", "CQUADX8", "CPLSTN8"), ("quad", range(3, 11))),
    "CTRIAX6": ("triangle", (3, 5, 7, 4, 6, 8)),
    "CTETRA": ("tetra", range(3, 13)),
}


def read_nastran(text: str) -> meshio.Mesh:
    """Return the mesh in a file's text, with the property ids as `nastran:ref`."""
    points: dict[int, list[float]] = {}
    blocks: dict[str, list[list[int]]] = defaultdict(list)
    for line, fields in _cards(text):
        name, fields = fields[0], fields + [""] * 13
        if name in ("CHEXA", "CPENTA", "CPYRAM", "CPYRA"):
            raise InputError(f"it is a volume mesh, with a {name} at line {line}; give tetrahedra")
        if name.startswith("INCLUDE") or (name in ("GRID", "GRDSET") and fields[2].strip("0")):
            fault = "includes another file" if name.startswith("INCLUDE") else f"uses coordinate system {fields[2]}"
            raise InputError(f"line {line} {fault}; export the mesh as one file in the basic coordinate system")
        try:
            if name == "GRID":
                points[int(fields[1])] = [_real(word) for word in fields[3:6]]
            elif name in _CARDS:
                shape, places = _CARDS[name]
                nodes = [int(fields[k] or 0) for k in places]
                if any(nodes[_CORNERS[shape] :]):
                    shape += str(len(nodes))
                blocks[shape].append([int(fields[2] or 0), *nodes[: _CORNERS.get(shape)]])
        except ValueError as error:
            raise InputError(f"the {name} at line {line} is faulty: {error}; mend it there") from None
    number = {key: k for k, key in enumerate(points)}
    if missing := [node for rows in blocks.values() for row in rows for node in row[1:] if node not in number]:
        raise InputError(f"an element uses GRID {missing[0] or '(blank)'}, which is not defined; give all of its nodes")
    return meshio.Mesh(
        np.array(list(points.values())).reshape(-1, 3),
        [(shape, [[number[node] for node in row[1:]] for row in rows]) for shape, rows in blocks.items()],
        cell_data={"nastran:ref": [[row[0] for row in rows] for rows in blocks.values()]},
    )


def _cards(text: str) -> Iterator[tuple[int, list[str]]]:
    """Yield each card's line number and its fields, in small, large or free format."""
    lines = text.upper().splitlines()
    start = next((k + 1 for k, line in enumerate(lines) if line.split()[:2] == ["BEGIN", "BULK"]), 0)
    if start and not any(line.lstrip().startswith("ENDDATA") for line in lines):
        raise InputError("it ends without ENDDATA, so it may be cut short; export it again, or add that line")
    first, card = 0, [""]
    for number, line in enumerate(lines[start:], start + 1):
        line = line.partition("$")[0].expandtabs()
        if line.startswith("ENDDATA"):
            break
        if not line.strip():
            continue
        head = (line.partition(",")[0] if "," in line else line[:8]).strip()
        width = 16 if "*" in head else 8
        fields = line.split(",")[1:] if "," in line else [line[k : k + width] for k in range(8, 72, width)]
        if len(fields) <= 64 // width + 1:  # the field after the data only marks a continuation
            fields = (fields + [""] * 8)[: 64 // width]
        if head[:1].isalpha():
            yield first, card
            first, card = number, [head.strip("* ")]
        card += [word.strip() for word in fields]
    yield first, card


def _real(word: str) -> float:
    """Read a number whose exponent may lack its letter, as in 1.5-3."""
    return float(re.sub(r"(?<=[\d.])([+-])", r"E\1", word.replace("D", "E")) or 0)
