"""One pass of `adjusted` over the samples: what it needs of each likelihood, at O(q) per sample.

With x̃ = x − Za and H the Hessian in the linear predictor, a pass finds each sample's residual and
its entry of Hx̃, and their products with x̃ and with Z. A NaN in the tile removes that sample from
that lane.
"""

from typing import NamedTuple

import numpy as np

from distsel._kernels.families import BINOMIAL, COX, POISSON
from distsel._kernels.jit import helper, inlined
from distsel._kernels.marginal import model as m
from distsel._kernels.marginal.steps import LEAST_LEFT
from distsel._kernels.simd.lanes import (
    Lanes,
    clear,
    full,
    larger,
    load,
    log_of,
    multiply_into,
    smaller,
    store,
    weight_of,
    where,
    workspace,
)
from distsel._kernels.survival.risk_sets import Entry

_RUN = 64  # samples whose products with Z are taken together, while they are in the cache


class Work(NamedTuple):
    gamma: np.ndarray  # (q,) the covariates' coefficients
    a: np.ndarray  # (q,)
    score: np.ndarray  # (q,) Zᵀ·residuals
    cross: np.ndarray  # (q,) ZᵀHx̃
    run: np.ndarray  # (2·_RUN,) residuals and Hx̃
    samples: np.ndarray  # Cox: (2n,) each sample's weight and x̃
    groups: np.ndarray  # Cox: (4 × groups,) see `_forward`


class Sums(NamedTuple):
    loglik: Lanes  # NaN if the linear predictor left the range in which sums are exact
    score: Lanes  # x̃ᵀ·residuals
    information: Lanes  # x̃ᵀHx̃
    raw2: Lanes  # the same from the leading, diagonal part of H,
    raw3: Lanes  # and the next two derivatives from that part
    raw4: Lanes


@helper
def new_work(model: m.MarginalModel, q: int) -> Work:
    cox = model.family == COX
    samples = workspace(2 * len(model.response) * cox)
    groups = workspace(4 * (len(model.stop) + 1) * cox)  # the last stays zero
    return Work(
        workspace(q), workspace(q), workspace(q), workspace(q), workspace(2 * _RUN), samples, groups
    )


@inlined
def _predict(
    z: np.ndarray, gamma: np.ndarray, a: np.ndarray, i: int, eta: Lanes, x: Lanes
) -> tuple[Lanes, Lanes]:
    for k in range(z.shape[1]):
        eta += load(gamma, k) * z[i, k]
        x -= load(a, k) * z[i, k]
    return eta, x


@inlined
def _add_products(
    z: np.ndarray, start: int, stop: int, run: np.ndarray, score: np.ndarray, cross: np.ndarray
) -> None:
    """Two covariates at a time, so that the sums stay in registers."""
    for k in range(0, z.shape[1], 2):
        j = min(k + 1, z.shape[1] - 1)
        s0, c0, s1, c1 = load(score, k), load(cross, k), load(score, j), load(cross, j)
        for i in range(start, stop):
            residual, curved = load(run, 2 * (i - start)), load(run, 2 * (i - start) + 1)
            s0, c0 = s0 + residual * z[i, k], c0 + curved * z[i, k]
            s1, c1 = s1 + residual * z[i, j], c1 + curved * z[i, j]
        store(score, k, s0)
        store(cross, k, c0)
        store(score, j, s1)
        store(cross, j, c1)


@helper
def _forward(
    model: m.MarginalModel,
    entry: Entry | None,
    z: np.ndarray,
    tile: np.ndarray,
    beta: Lanes,
    work: Work,
) -> Lanes:
    """Fill work.samples, and work.groups with the hazard and its x̃-weighted mean, for all and for
    the dying. Returns the log-likelihood.
    """
    gamma, a, samples, groups = work.gamma, work.a, work.samples, work.groups
    firsts, stops, offset = model.first, model.stop, model.offset
    zero = full(0.0)
    s0 = s1 = loglik = largest_eta = most = zero
    product = (full(1.0), zero)
    begin = 0
    for g in range(len(stops)):
        if model.fresh[g]:
            s0 = s1 = most = zero
        if entry is not None:
            most = larger(s0, most)
            for k in range(entry.left[g], entry.left[g + 1]):
                w = load(samples, 2 * entry.leaving[k])
                s0, s1 = s0 - w, s1 - w * load(samples, 2 * entry.leaving[k] + 1)
        first, stop = firsts[g], stops[g]
        deaths = d0 = d1 = zero
        for i in range(begin, stop):
            value = load(tile, i)
            eta, x = _predict(z, gamma, a, i, beta * value + offset[i], larger(value, -1.0))
            w = weight_of(eta)
            store(samples, 2 * i, w)
            store(samples, 2 * i + 1, x)
            s0, s1, largest_eta = s0 + w, s1 + w * x, larger(eta, largest_eta)
            if i >= first:
                d0, d1, largest_eta = d0 + w, d1 + w * x, larger(-eta, largest_eta)
                deaths += where(value == value, 1.0, 0.0)
                loglik += where(value == value, eta, 0.0)
        begin = stop
        if entry is not None:
            largest_eta = where(s0 < LEAST_LEFT * most, np.inf, largest_eta)
        hazard = mean = discount = discount_mean = zero
        each = 1.0 / larger(deaths, 1.0) if model.efron and stop - first > 1 else zero
        for k in range(stop - first):
            part = each * k
            total = where(deaths > k, s0 - part * d0, 1.0)
            jump = where(deaths > k, 1.0 / total, 0.0)
            moment = (s1 - part * d1) * jump * jump
            hazard, mean = hazard + jump, mean + moment
            discount, discount_mean = discount + part * jump, discount_mean + part * moment
            product = multiply_into(product, total)
        store(groups, 4 * g, hazard)
        store(groups, 4 * g + 1, mean)
        store(groups, 4 * g + 2, discount)
        store(groups, 4 * g + 3, discount_mean)
    return where(largest_eta < 200.0, loglik - log_of(product), np.nan)


@helper
def cox_pass(
    model: m.MarginalModel,
    entry: Entry | None,
    z: np.ndarray,
    tile: np.ndarray,
    beta: Lanes,
    work: Work,
) -> Sums:
    loglik = _forward(model, entry, z, tile, beta, work)
    scores, cross, run, samples, groups = (
        work.score,
        work.cross,
        work.run,
        work.samples,
        work.groups,
    )
    firsts, stops = model.first, model.stop
    zero = full(0.0)
    hazard = mean = score = information = raw2 = raw3 = raw4 = zero
    clear(scores)
    clear(cross)
    for g in range(len(stops) - 1, -1, -1):
        hazard, mean = hazard + load(groups, 4 * g), mean + load(groups, 4 * g + 1)
        if entry is not None:
            store(groups, 4 * g, hazard)
            store(groups, 4 * g + 1, mean)
        for i in range(stops[g] - 1, (stops[g - 1] if g else 0) - 1, -1):
            w, x = load(samples, 2 * i), load(samples, 2 * i + 1)
            expected, centre, died = w * hazard, w * mean, zero
            if entry is not None:  # less what had accrued when the sample entered
                expected = w * (hazard - load(groups, 4 * entry.exits[i]))
                centre = w * (mean - load(groups, 4 * entry.exits[i] + 1))
            if i >= firsts[g]:
                expected -= w * load(groups, 4 * g + 2)
                centre -= w * load(groups, 4 * g + 3)
                died = where(load(tile, i) == load(tile, i), 1.0, 0.0)
            residual, curved, square = died - expected, expected * x - centre, expected * x * x
            score, information = score + residual * x, information + curved * x
            raw2, raw3, raw4 = raw2 + square, raw3 + square * x, raw4 + square * x * x
            place = i & (_RUN - 1)
            store(run, 2 * place, residual)
            store(run, 2 * place + 1, curved)
            if not place:
                _add_products(z, i, min(i + _RUN, stops[-1]), run, scores, cross)
        if model.fresh[g]:
            hazard = mean = zero
    return Sums(loglik, score, information, raw2, raw3, raw4)


@helper
def glm_pass(
    model: m.MarginalModel, z: np.ndarray, tile: np.ndarray, beta: Lanes, work: Work
) -> Sums:
    gamma, a, scores, cross, run = work.gamma, work.a, work.score, work.cross, work.run
    family, response, offset, used = model.family, model.response, model.offset, model.stop[-1]
    zero = full(0.0)
    loglik = score = raw2 = raw3 = raw4 = zero
    product = (full(1.0), zero)
    clear(scores)
    clear(cross)
    for start in range(0, used, _RUN):
        stop, denominators = min(start + _RUN, used), full(1.0)
        for i in range(start, stop):
            value, y = load(tile, i), response[i]
            eta, x = _predict(z, gamma, a, i, beta * value + offset[i], larger(value, -1.0))
            if family == BINOMIAL:
                # A missing value counts as a sample that is predicted with certainty.
                against = larger((1.0 - 2.0 * y) * eta, -300.0)
                odds = weight_of(-abs(against))
                likelier = 1.0 / (1.0 + odds)
                miss = where(against > 0.0, likelier, odds * likelier)
                residual, weight = (2.0 * y - 1.0) * miss, odds * likelier * likelier
                third, fourth = 1.0 - 2.0 * (y - residual), 1.0 - 6.0 * weight
                loglik, denominators = loglik - larger(against, 0.0), denominators * (1.0 + odds)
            elif family == POISSON:
                weight, third, fourth = weight_of(smaller(eta, 300.0)), full(1.0), full(1.0)
                weight = where(value == value, weight, 0.0)
                residual = where(value == value, y - weight, 0.0)
                term = y * larger(eta, -1e30) - weight - model.saturated[i]
                loglik += where(value == value, term, 0.0)
            else:
                weight, third, fourth = where(value == value, 1.0, 0.0), zero, zero
                residual = where(value == value, y - eta, 0.0)
                loglik -= 0.5 * residual * residual
            square = weight * x * x
            score, raw2 = score + residual * x, raw2 + square
            raw3, raw4 = raw3 + square * x * third, raw4 + square * x * x * fourth
            store(run, 2 * (i - start), residual)
            store(run, 2 * (i - start) + 1, weight * x)
        _add_products(z, start, stop, run, scores, cross)
        product = multiply_into(product, denominators)
    return Sums(loglik - log_of(product), score, raw2, raw2, raw3, raw4)
