"""Series of ParaView files."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from hpadapt._discretization.field import Field
from hpadapt._errors import InputError
from hpadapt._io.atomic import replacing
from hpadapt._io.vtu import write_vtu


def lean(frame: Any) -> Any:
    """Return a frame without the graph, the exact cells and the caches, which take most of its memory."""
    if not isinstance(field := getattr(frame, "field", None), Field):
        return frame
    unneeded: dict[str, Any] = {"graph": None, "cells": range(len(field.layout))}
    return replace(frame, field=replace(field, layout=replace(field.layout, **unneeded)))


def write_series(frames: Sequence[tuple[float, Any]], path: Path) -> None:
    """Write a `.pvd` of (time or step, frame) pairs, with its members in a folder beside it."""
    series = Series(path, live=False)
    try:
        for time, frame in frames:
            series.add(time, frame)
        series.commit()
    finally:
        series.discard()


class Series:
    """A `.pvd` that grows. An older one at the same path stays whole until `commit` replaces it.

    resumed
        The time up to which the older one's members are carried on.
    live
        Whether to list each member as it comes, where that loses nothing.
    """

    def __init__(self, path: Path, resumed: float | None = None, live: bool = True) -> None:
        self._path, self._folder = path, path.with_name(f"{path.stem}_steps")
        self._files = set(self._folder.glob("[ab]_[0-9][0-9][0-9][0-9]*.vtu"))
        listed = self._read()
        self._listed = {member for _, member in listed}
        self._members = [(time, member) for time, member in listed if resumed is not None and time <= resumed]
        self._live = live and (not path.exists() or self._members == listed != [])

    def _read(self) -> list[tuple[float, Path]]:
        try:
            entries = [entry.attrib for entry in ElementTree.parse(self._path).iter("DataSet")]
            members = [(float(entry["timestep"]), self._path.parent / entry["file"]) for entry in entries]
        except (OSError, ElementTree.ParseError, LookupError, ValueError):
            return []
        return [(time, member) for time, member in members if member in self._files]

    def add(self, time: float, frame: Any) -> None:
        """Write a member, in place of any that are not earlier."""
        make_folder(self._folder)
        earlier = [entry for entry in self._members if entry[0] < time]
        member = self._folder / f"a_{len(earlier):04d}.vtu"
        if member in self._listed:
            member = member.with_name(f"b{member.name[1:]}")
        self._files.add(member)
        write_vtu(frame, member)
        self._members = [*earlier, (time, member)]
        if self._live:
            self.commit()

    def commit(self) -> None:
        """List the members in the `.pvd`."""
        root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
        collection = ElementTree.SubElement(root, "Collection")
        for time, member in self._members:
            ElementTree.SubElement(
                collection, "DataSet", timestep=str(time), part="0", file=f"{self._folder.name}/{member.name}"
            )
        ElementTree.indent(root)
        with replacing(self._path) as temporary:
            ElementTree.ElementTree(root).write(temporary, encoding="utf-8", xml_declaration=True)
        self._listed = {member for _, member in self._members}

    def discard(self) -> None:
        """Remove the members that the `.pvd` on disk does not list."""
        with suppress(OSError):
            for stale in self._files - {member for _, member in self._read()}:
                stale.unlink(missing_ok=True)
            if self._files:
                self._folder.rmdir()  # only if it is empty


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}; choose another output path") from None
