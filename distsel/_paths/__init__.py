"""Penalized regression paths."""
