"""The starting mesh of a domain: quadrilaterals for a plane one, and tetrahedra for a solid."""

from collections.abc import Callable, Mapping
from typing import Any

from hpadapt._errors import InputError
from hpadapt._geometry.domain import Zones, build_domain
from hpadapt._geometry.roots import Roots
from hpadapt._mesh.layout import Layout
from hpadapt._mesh.mesh import Mesh
from hpadapt._mesh.simplices.forest import Forest
from hpadapt._mesh.simplices.mesh import SimplexMesh
from hpadapt._mesh.simplices.start import Start, box

Reader = Callable[[Any], Roots | Start]


def domain_mesh(domain: Mapping[str, Any], shapes: Zones = (), read: Reader | None = None) -> Mesh:
    """Return the mesh of a `[domain]` table. The arguments are those of `build_domain`."""
    if "box" in domain:
        return _solid(box(domain["box"], domain.get("cells", 2)), domain, shapes, ("box", "cells"))
    whole = read(domain["file"]) if read and "file" in domain else None
    if isinstance(whole, Start):
        return _solid(whole, domain, shapes, ("file",))

    def read_plane(source: Any) -> Roots:
        assert read is not None
        roots = read(source) if whole is None else whole
        if isinstance(roots, Start):
            raise InputError(f"mesh file {source} holds tetrahedra, which cannot be a block; give it as domain.file")
        return roots

    return Mesh(Layout.of(build_domain(domain, shapes=shapes, read=read_plane if read else None)))


def _solid(start: Start, domain: Mapping[str, Any], shapes: Zones, keys: tuple[str, ...]) -> Mesh:
    for key, value in domain.items():
        if key not in keys and value:
            raise InputError(f"domain: `{key}` does not go with a 3D `{keys[0]}`; remove it")
    if shapes:
        raise InputError(f"region {shapes[0][0]!r} is a plane shape, but the domain is 3D; select with where or name")
    return SimplexMesh(Forest.of(start))
