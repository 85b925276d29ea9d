"""Running weighted means and covariances of (covariates, feature), one set per lane.

For `size` terms, a moments array has the means in its first `size` rows and then the lower
triangle of the covariance, row by row. Welford's update is used, so nothing cancels however
uneven the weights become.
"""

from typing import NamedTuple

import numpy as np

from distsel._kernels.jit import helper, inline_no_refcount
from distsel._kernels.simd.lanes import Lanes, full, larger, load, store, where, workspace

TINY = 1e-290


class Workspace(NamedTuple):
    """Scratch arrays of lanes for one Newton iteration."""

    delta: np.ndarray  # (size,)
    observed: np.ndarray  # (size,) sums over the deaths at one time
    moments: np.ndarray  # of the risk set or the stratum
    tied: np.ndarray  # moments of the deaths at one time
    lingering: np.ndarray  # moments of those who have had a competing event
    mixed: np.ndarray  # and of them together with the risk set
    derivatives: np.ndarray  # laid out like moments: the score, then the information
    strata: np.ndarray  # (intercepts × (size + 1),) each stratum's means and its own step
    risks: np.ndarray  # (samples,) for `cox_product`, like the next
    jumps: np.ndarray  # (2 × times,) the hazard's jump, and that for the deaths tied at that time


@helper
def new_workspace(size: int, intercepts: int, samples: int) -> Workspace:
    rows = size + size * (size + 1) // 2
    return Workspace(
        workspace(size),
        workspace(size),
        workspace(rows),
        workspace(rows),
        workspace(rows),
        workspace(rows),
        workspace(rows),
        workspace(intercepts * (size + 1)),
        workspace(samples),
        workspace(2 * samples),
    )


@inline_no_refcount
def term(covariates: np.ndarray, modifier: np.ndarray, i: int, x: Lanes, a: int) -> Lanes:
    """Term a of sample i, whose feature is x."""
    q = covariates.shape[1]
    return full(covariates[i, a]) if a < q else x if a == q else x * modifier[i]


@inline_no_refcount
def linear_predictor(
    theta: np.ndarray, covariates: np.ndarray, modifier: np.ndarray, i: int, x: Lanes
) -> Lanes:
    q = covariates.shape[1]
    eta = load(theta, q) * x
    if len(modifier):
        eta += load(theta, q + 1) * x * modifier[i]
    for k in range(q):
        eta += load(theta, k) * covariates[i, k]
    return eta


@inline_no_refcount
def absorb(
    moments: np.ndarray,
    total: Lanes,
    weight: Lanes,
    covariates: np.ndarray,
    modifier: np.ndarray,
    i: int,
    x: Lanes,
    delta: np.ndarray,
) -> Lanes:
    """Add sample i, whose feature is x, to moments of weight `total`. Returns the new total.

    A negative weight takes the sample out again.
    """
    grown = total + weight
    inverse = 1.0 / larger(grown, TINY)
    share = weight * inverse
    # 1 − share would lose its digits when the new sample outweighs all the others.
    keep = where(share > 0.5, total * inverse, 1.0 - share)
    row = size = len(delta)
    for a in range(size):
        mean = load(moments, a)
        gap = term(covariates, modifier, i, x, a) - mean
        store(delta, a, gap)
        store(moments, a, mean + share * gap)
        pull = gap * (share * keep)
        for b in range(a + 1):
            store(moments, row, keep * load(moments, row) + pull * load(delta, b))
            row += 1
    return grown


@inline_no_refcount
def mix(
    one: np.ndarray, other: np.ndarray, share: Lanes, delta: np.ndarray, out: np.ndarray
) -> None:
    """The moments of two sets together, of which `other` has that share. `out` may be `one`."""
    row = size = len(delta)
    for a in range(size):
        gap = load(other, a) - load(one, a)
        store(delta, a, gap)
        store(out, a, load(one, a) + share * gap)
        for b in range(a + 1):
            within = load(one, row) + share * gap * load(delta, b)
            store(out, row, (1.0 - share) * within + share * load(other, row))
            row += 1
