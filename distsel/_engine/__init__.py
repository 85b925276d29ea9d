"""Sweeps over the blocks of a matrix: the only code that schedules Dask work."""
