"""The Cox likelihood's derivatives, for every kind of risk set and with missing values."""

from typing import NamedTuple

import numpy as np

from distsel._kernels.jit import inline_no_refcount, no_refcount
from distsel._kernels.marginal.model import MarginalModel
from distsel._kernels.marginal.moments import TINY, Workspace, absorb, linear_predictor, mix, term
from distsel._kernels.simd.lanes import (
    Lanes,
    clear,
    full,
    larger,
    load,
    log_of,
    multiply_into,
    safe_exp,
    some,
    store,
    where,
)
from distsel._kernels.survival.risk_sets import SHRUNKEN

_NO_PEAK = -1e300


class _Pool(NamedTuple):
    """The weight of a set of samples, relative to the largest exp(η) so far: none overflows."""

    total: Lanes
    peak: Lanes  # that largest η
    most: Lanes  # the largest total from which samples were taken out


@inline_no_refcount
def _emptied(moments: np.ndarray) -> _Pool:
    clear(moments)
    return _Pool(full(0.0), full(_NO_PEAK), full(0.0))


@inline_no_refcount
def _weigh(
    model: MarginalModel, tile: np.ndarray, theta: np.ndarray, i: int, peak: Lanes
) -> tuple[Lanes, Lanes, Lanes, Lanes, Lanes, Lanes]:
    """Sample i's feature, η, case weight and risk; the new peak, and what it does to old risks."""
    x = load(tile, i)
    present = x == x
    x = where(present, x, 0.0)
    eta = model.offset[i] + linear_predictor(theta, model.covariates, model.modifier, i, x)
    case = where(present, model.weights[i] if len(model.weights) else 1.0, 0.0)
    higher, ratio = present & (eta > peak), safe_exp(-abs(eta - peak))
    risk = case * where(higher, 1.0, ratio)
    return x, eta, case, risk, where(higher, eta, peak), where(higher, ratio, 1.0)


@inline_no_refcount
def _moved(
    model: MarginalModel,
    tile: np.ndarray,
    theta: np.ndarray,
    i: int,
    factor: float,
    pool: _Pool,
    moments: np.ndarray,
    delta: np.ndarray,
) -> _Pool:
    """Add sample i to a set or, with a negative factor for its risk, take it out."""
    x, _, _, risk, peak, shrink = _weigh(model, tile, theta, i, pool.peak)
    total, most = pool.total * shrink, larger(pool.total, pool.most) * shrink
    total = absorb(moments, total, factor * risk, model.covariates, model.modifier, i, x, delta)
    return _Pool(total, peak, most)


@inline_no_refcount
def _is_shrunken(pool: _Pool) -> bool:
    return some(pool.total < SHRUNKEN * pool.most)


@no_refcount
def _without_leavers(
    model: MarginalModel, tile: np.ndarray, theta: np.ndarray, g: int, pool: _Pool, work: Workspace
) -> _Pool:
    """The risk set, less those who have not yet entered at group g's time."""
    (exits, leaving, left, oldest), risk = model.entry, work.moments
    for k in range(left[g], left[g + 1]):
        pool = _moved(model, tile, theta, leaving[k], -1.0, pool, risk, work.delta)
    if _is_shrunken(pool):
        pool = _emptied(risk)
        for i in range(oldest[g], model.stop[g - 1]):
            if exits[i] > g:
                pool = _moved(model, tile, theta, i, 1.0, pool, risk, work.delta)
    return pool


@no_refcount
def _lingering(
    model: MarginalModel, tile: np.ndarray, theta: np.ndarray, g: int, pool: _Pool, work: Workspace
) -> _Pool:
    """Those whose competing event came before group g's time, given those of the last group."""
    (places, shares, since, until, _, _), moments = model.competing, work.lingering
    for k in range(since[g] if model.fresh[g] else since[g - 1], since[g]):
        pool = _moved(model, tile, theta, places[k], -shares[k], pool, moments, work.delta)
    if model.fresh[g] or _is_shrunken(pool):
        pool = _emptied(moments)
        for k in range(since[g], until[g]):
            pool = _moved(model, tile, theta, places[k], shares[k], pool, moments, work.delta)
    return pool


@inline_no_refcount
def _add_tie(
    work: Workspace, survivors: np.ndarray, deaths: Lanes, first: Lanes, second: Lanes
) -> None:
    """Add the terms of one tied time by Efron's rule.

    Each death sees a mixture of the survivors and the tied deaths, in which the latter have
    weight π. `first` is Σπ and `second` is Σπ(1 − π).
    """
    tied, out, delta = work.tied, work.derivatives, work.delta
    row = size = len(delta)
    for a in range(size):
        mean = load(survivors, a)
        gap = load(tied, a) - mean
        store(delta, a, gap)
        store(out, a, load(out, a) + (load(work.observed, a) - deaths * mean - first * gap))
        for b in range(a + 1):
            added = (deaths - first) * load(survivors, row) + first * load(tied, row)
            store(out, row, load(out, row) + (added + second * gap * load(delta, b)))
            row += 1


@no_refcount
def cox_derivatives(
    model: MarginalModel, tile: np.ndarray, theta: np.ndarray, work: Workspace
) -> Lanes:
    """Put the score and information at `theta` in work.derivatives; return the log-likelihood.

    score = Σ (v − mean of v) and information = Σ (covariance of v) over deaths, in the risk set
    weighted by exp(θ·v), with v = (covariates, feature). A NaN in the tile removes that sample
    from that lane.
    """
    covariates, modifier, left = model.covariates, model.modifier, model.entry.left
    risk, tied, out, observed = work.moments, work.tied, work.derivatives, work.observed
    delta, competing = work.delta, len(model.competing.places) > 0
    seen = work.mixed if competing else risk  # what the deaths are compared with
    size, zero = len(delta), full(0.0)
    total = peak = most = loglik = zero
    lingering, product = _emptied(work.lingering), (full(1.0), zero)
    clear(out)
    for g in range(len(model.stop)):
        if model.fresh[g]:
            total, peak, most = _emptied(risk)
        elif len(left) and left[g] < left[g + 1]:
            pool = _Pool(total, peak, most)
            total, peak, most = _without_leavers(model, tile, theta, g, pool, work)
        first, stop = model.first[g], model.stop[g]
        efron = model.efron and stop - first > 1
        deaths = mass = dying = eta_sum = zero  # mass: the deaths' case weights
        for i in range(model.stop[g - 1] if g else 0, stop):
            x, eta, case, weight, peak, shrink = _weigh(model, tile, theta, i, peak)
            total, dying, most = total * shrink, dying * shrink, most * shrink
            if efron and i >= first:
                dying = absorb(tied, dying, weight, covariates, modifier, i, x, delta)
            else:
                total = absorb(risk, total, weight, covariates, modifier, i, x, delta)
            if i >= first:
                deaths, mass = deaths + where(case > 0.0, 1.0, 0.0), mass + case
                eta_sum += case * eta
                for a in range(size):
                    value = case * term(covariates, modifier, i, x, a)
                    store(observed, a, value + load(observed, a) if i > first else value)
        others, each, top = total, dying, peak
        if competing:
            lingering = _lingering(model, tile, theta, g, lingering, work)
            top = larger(peak, lingering.peak)
            extra = lingering.total * model.competing.fading[g] * safe_exp(lingering.peak - top)
            shrink = safe_exp(peak - top)
            others, each = total * shrink + extra, dying * shrink
            mix(risk, work.lingering, extra / larger(others, TINY), delta, seen)
        loglik += eta_sum - mass * top
        if efron:
            shares = spreads = zero
            each, mean_mass = each / larger(deaths, 1.0), mass / larger(deaths, 1.0)
            for k in range(stop - first):
                remaining = larger(deaths - k, 0.0) * each
                denominator = where(deaths > k, others + remaining, 1.0)
                share = remaining / denominator
                shares, spreads = shares + share, spreads + share * (1.0 - share)
                product = multiply_into(product, denominator)
            _add_tie(work, seen, mass, mean_mass * shares, mean_mass * spreads)
            total += dying
            mix(risk, tied, dying / larger(total, TINY), delta, risk)
            clear(tied)
        else:
            for k in range(stop - first):
                product = multiply_into(product, where(deaths > k, others, 1.0))
            for a in range(size):
                store(out, a, load(out, a) + (load(observed, a) - mass * load(seen, a)))
            for row in range(size, out.shape[0]):
                store(out, row, load(out, row) + mass * load(seen, row))
        if len(model.weights):
            loglik -= mass / larger(deaths, 1.0) * log_of(product)
            product = (full(1.0), zero)
    return loglik - log_of(product)
