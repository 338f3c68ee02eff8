"""Lagrange elements on triangles and tetrahedra. Side j of a cell is the one opposite its vertex j."""
