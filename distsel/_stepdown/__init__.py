"""Stepdown resampling tests (Westfall and Young, 1993; Romano and Wolf, 2005)."""
