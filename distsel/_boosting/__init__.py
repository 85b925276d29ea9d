"""Sparse boosting over several studies (Huang, Liu, Yi, Shia and Ma, 2017)."""
