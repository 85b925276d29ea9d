"""Derivatives of the likelihoods other than Cox's, with an intercept per stratum."""

import numpy as np

from distsel._kernels.families import BINOMIAL, NEGATIVE_BINOMIAL, POISSON
from distsel._kernels.jit import no_refcount
from distsel._kernels.marginal.model import MarginalModel
from distsel._kernels.marginal.moments import Workspace, absorb, linear_predictor, term
from distsel._kernels.simd.lanes import (
    Lanes,
    clear,
    full,
    larger,
    load,
    log,
    log_of,
    multiply_into,
    safe_exp,
    store,
    where,
)

_LEAST_WEIGHT = 1e-10  # below it, a stratum is empty or its intercept has run off to infinity


@no_refcount
def glm_derivatives(
    model: MarginalModel, tile: np.ndarray, theta: np.ndarray, work: Workspace
) -> tuple[Lanes, Lanes, Lanes]:
    """Put the score and information at `theta` in work.derivatives, less the intercepts' part.

    Centring v = (covariates, feature) on each stratum's weighted mean eliminates its intercept:
    score = Σ (v − mean)(y − μ) and information = Σ w (v − mean)(v − mean)ᵀ. Returns the
    log-likelihood, the intercepts' share of the Newton decrement, and their number.
    """
    covariates, modifier, family = model.covariates, model.modifier, model.family
    moments, out, delta = work.moments, work.derivatives, work.delta
    size, zero, weighted = len(delta), full(0.0), len(model.weights) > 0
    loglik = decrement = intercepts = zero
    product = (full(1.0), zero)
    clear(out)
    for g in range(len(model.stop)):
        clear(moments)
        total = residuals = zero
        intercept = load(theta, size + g)
        for i in range(model.first[g], model.stop[g]):
            x = load(tile, i)
            present = x == x
            x = where(present, x, 0.0)
            eta = intercept + model.offset[i] + linear_predictor(theta, covariates, modifier, i, x)
            y = model.response[i]
            if family == BINOMIAL:
                sign = 2.0 * y - 1.0
                odds = safe_exp(-abs(eta))
                likelier = 1.0 / (1.0 + odds)
                weight = odds * likelier * likelier
                residual = sign * where(sign * eta > 0.0, odds * likelier, likelier)
                own = -larger(-sign * eta, 0.0)
                if weighted:
                    own += log(likelier)
                else:
                    product = multiply_into(product, where(present, likelier, 1.0))
            elif family == POISSON:
                weight = safe_exp(eta)
                residual = y - weight
                own = y * eta - weight - model.saturated[i]
            elif family == NEGATIVE_BINOMIAL:
                alpha, mean = model.dispersion, larger(safe_exp(eta), 1e-130)
                excess = 1.0 + alpha * mean
                weight = mean / excess * ((1.0 + alpha * y) / excess)
                residual = (y - mean) / excess
                own = -y * log(excess / (alpha * mean)) - log(excess) / alpha
            else:
                weight, residual = full(1.0), y - eta
                own = -0.5 * residual * residual
            case = model.weights[i] if weighted else 1.0
            residual, weight = (
                where(present, case * residual, 0.0),
                where(present, case * weight, 0.0),
            )
            loglik += where(present, case * own, 0.0)
            residuals += residual
            total = absorb(moments, total, weight, covariates, modifier, i, x, delta)
            for k in range(size):
                store(out, k, load(out, k) + residual * term(covariates, modifier, i, x, k))
        for k in range(size):
            store(out, k, load(out, k) - residuals * load(moments, k))
            store(work.strata, g * (size + 1) + k, load(moments, k))
        for row in range(size, out.shape[0]):
            store(out, row, load(out, row) + total * load(moments, row))
        step = where(total > _LEAST_WEIGHT, residuals / total, 0.0)
        store(work.strata, g * (size + 1) + size, step)
        decrement += step * residuals
        intercepts += where(total > _LEAST_WEIGHT, 1.0, 0.0)
    return loglik + log_of(product), decrement, intercepts
