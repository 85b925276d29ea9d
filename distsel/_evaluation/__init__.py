"""Procedures built on the methods, and ways to judge them."""
