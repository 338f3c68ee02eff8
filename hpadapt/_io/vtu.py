"""ParaView's `.vtu` files.

meshio compresses them. A large one is left uncompressed, since that would cost several times the solve, and is written
here piece by piece, because meshio holds four copies of each array.
"""

import sys
from base64 import b64encode
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from hpadapt._arrays import Floats
from hpadapt._io.atomic import replacing

_COMPRESSED_UP_TO = 200_000  # points
_PIECE = 3 << 15  # bytes; base64 encodes them in threes


def write_vtu(frame: Any, path: Path) -> None:
    """Write anything that has `to_meshio`."""
    import meshio

    mesh = frame.to_meshio()
    with replacing(path) as temporary:
        if len(mesh.points) <= _COMPRESSED_UP_TO:
            meshio.vtu.write(temporary, mesh, header_type="UInt64")
        else:
            with temporary.open("wb") as stream:
                _write_uncompressed(mesh, stream)


def _write_uncompressed(mesh: Any, stream: BinaryIO) -> None:
    from meshio._vtk_common import meshio_to_vtk_type

    counts = [len(block) for block in mesh.cells]
    sections = {
        "Points": {"Points": [mesh.points]},
        "Cells": {
            "connectivity": [block.data.ravel() for block in mesh.cells],
            "offsets": [np.cumsum(np.repeat([block.data.shape[1] for block in mesh.cells], counts))],
            "types": [np.repeat([meshio_to_vtk_type[block.type] for block in mesh.cells], counts)],
        },
        "PointData": {name: [values] for name, values in mesh.point_data.items()},
        "CellData": mesh.cell_data,
    }
    stream.write(
        f'<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="0.1" header_type="UInt64" '
        f'byte_order="{sys.byteorder.title()}Endian">\n<UnstructuredGrid>\n'
        f'<Piece NumberOfPoints="{len(mesh.points)}" NumberOfCells="{sum(counts)}">\n'.encode()
    )
    for section, arrays in sections.items():
        stream.write(f"<{section}>\n".encode())
        for name, parts in arrays.items():
            _write_array(name, np.ascontiguousarray(parts[0]) if len(parts) == 1 else np.concatenate(parts), stream)
        stream.write(f"</{section}>\n".encode())
    stream.write(b"</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")


def _write_array(name: str, values: Floats, stream: BinaryIO) -> None:
    components = f' NumberOfComponents="{values.shape[1]}"' if values.ndim > 1 else ""
    stream.write(f'<DataArray type="{values.dtype.name.title()}" Name="{name}"{components} format="binary">'.encode())
    content = values.data.cast("B")
    stream.write(b64encode(np.uint64(len(content)).tobytes() + content[:1]))  # the length and one byte make nine
    for start in range(1, len(content), _PIECE):
        stream.write(b64encode(content[start : start + _PIECE]))
    stream.write(b"</DataArray>\n")
