"""Cells, their degrees and the graph of mortars."""
