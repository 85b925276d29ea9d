"""A permutation test of Σ a·e within bins, by drawing the permutations."""

import numpy as np


def permuted_scores(a, e, bins, count, random):
    scores = np.zeros(count)
    for b in np.unique(bins):
        own = bins == b
        scores += random.permuted(np.tile(e[own], (count, 1)), axis=1) @ a[own]
    return scores
