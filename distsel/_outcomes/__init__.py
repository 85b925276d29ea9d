"""Outcomes: what users declare, and the checked values that the methods work on."""
