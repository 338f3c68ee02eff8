"""Equations, data and formulas, free of any discretisation."""
