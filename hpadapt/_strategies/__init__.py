"""Marking, and the choice between splitting and raising the degree."""
