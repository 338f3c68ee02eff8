"""Mortar spectral elements: matrices, constraints, solves and fields."""
