"""ParaView files, and series of them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from hpadapt._errors import InputError
from hpadapt._io.atomic import replacing


def write_vtu(frame: Any, path: Path) -> None:
    """Write anything that has `to_meshio`."""
    import meshio

    mesh = frame.to_meshio()
    with replacing(path) as temporary:  # compression costs several times the solve on a large mesh
        meshio.vtu.write(
            temporary, mesh, compression="zlib" if len(mesh.points) < 200_000 else None, header_type="UInt64"
        )


def write_series(frames: Sequence[tuple[float, Any]], path: Path) -> None:
    """Write a `.pvd` of (time or step, frame) pairs, with its members in a folder beside it."""
    series = Series(path)
    for time, frame in frames:
        series.add(time, frame)
    series.commit()


class Series:
    """A `.pvd` that grows. An older one at the same path stays whole until `commit` replaces it."""

    def __init__(self, path: Path) -> None:
        self._path, self._folder = path, path.with_name(f"{path.stem}_steps")
        self._old = set(self._folder.glob("[ab]_[0-9][0-9][0-9][0-9]*.vtu"))
        listed = path.read_text(errors="replace") if path.is_file() else ""
        self._prefix = "b" if "/a_0000.vtu" in listed else "a"
        self._members: list[tuple[float, Path]] = []

    def add(self, time: float, frame: Any) -> None:
        make_folder(self._folder)
        member = self._folder / f"{self._prefix}_{len(self._members):04d}.vtu"
        write_vtu(frame, member)
        self._members.append((time, member))

    def commit(self) -> None:
        root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
        collection = ElementTree.SubElement(root, "Collection")
        for time, member in self._members:
            ElementTree.SubElement(
                collection, "DataSet", timestep=repr(time), part="0", file=f"{self._folder.name}/{member.name}"
            )
        ElementTree.indent(root)
        with replacing(self._path) as temporary:
            ElementTree.ElementTree(root).write(temporary, encoding="utf-8", xml_declaration=True)
        for stale in self._old - {member for _, member in self._members}:
            stale.unlink(missing_ok=True)


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}; choose another output path") from None
