"""Solving a grid of cases, on local processes or on a Dask cluster."""
