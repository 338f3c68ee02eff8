"""Lagrange elements of one degree on triangles and tetrahedra, with their error indicator."""
