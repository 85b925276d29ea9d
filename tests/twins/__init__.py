"""Slow, obvious NumPy versions of the methods."""
