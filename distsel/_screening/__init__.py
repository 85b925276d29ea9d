"""Marginal screening: one model per feature (Zhao and Li, 2012)."""
