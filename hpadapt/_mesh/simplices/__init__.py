"""Conforming meshes of triangles or tetrahedra. Side j of a cell is the one opposite its vertex j."""
