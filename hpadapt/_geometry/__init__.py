"""Shapes, root-cell maps and the cutting of shapes into quadrilaterals."""
