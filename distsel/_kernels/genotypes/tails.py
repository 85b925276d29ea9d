"""r* for a variant from sums over its three genotypes, with the null predictor as an offset.

The samples of genotype g fall into cells k, of weight W and null predictor η. The model is

    l(α, β) = Σ_g  D_g·(α + βg) − Σ_k W_gk · b(η_k + α + βg),

where D counts the events. For a logistic outcome b(t) = log(1 + eᵗ), and the cells are a histogram
of the null probabilities. For Cox b(t) = eᵗ, and the one cell holds the expected events: that is
the partial likelihood if the genotypes' shares of the risk set stay the same over time.
"""

import math

import numpy as np

from distsel._kernels.jit import helper, kernel
from distsel._kernels.marginal import model as m
from distsel._kernels.marginal.tails import r_star

# A genotype's sums: its events, Σ −log P(no event), Σ −log P(event) or for Cox the expected events
# of those who died, and then its cells' weights.
EVENTS, NO_EVENT, EXTREME_EVENT, CELLS = range(4)


@helper
def _derivatives(
    sums: np.ndarray, eta: np.ndarray, cox: bool, alpha: float, beta: float
) -> tuple[float, ...]:
    """l, its two first derivatives, and the information's entries."""
    loglik = ua = ub = iaa = iab = ibb = 0.0
    for g in range(3):
        shift, residual, weight = alpha + beta * g, sums[g, EVENTS], 0.0
        loglik += residual * shift
        for k in range(len(eta)):
            w = sums[g, CELLS + k]
            if w > 0:
                odds = math.exp(min(eta[k] + shift, 300.0))
                mean = odds if cox else odds / (1 + odds)
                loglik -= w * (odds if cox else math.log1p(odds))
                residual, weight = (
                    residual - w * mean,
                    weight + w * (mean if cox else mean / (1 + odds)),
                )
        ua, ub = ua + residual, ub + residual * g
        iaa, iab, ibb = iaa + weight, iab + weight * g, ibb + weight * g * g
    return loglik, ua, ub, iaa, iab, ibb


@helper
def _maximise(
    sums: np.ndarray, eta: np.ndarray, cox: bool, alpha: float, free: bool
) -> tuple[float, float, float, float, int]:
    """l, α, β, the information on β and a status. β stays zero unless it is `free`."""
    best, beta, da, db = -np.inf, 0.0, 0.0, 0.0
    for _ in range(100):
        loglik, ua, ub, iaa, iab, ibb = _derivatives(sums, eta, cox, alpha, beta)
        if not loglik >= best - 1e-12 * abs(best):
            da, db = da / 2, db / 2
            alpha, beta = alpha - da, beta - db
            continue
        best, score, information = loglik, ub - ua * iab / iaa, ibb - iab * iab / iaa
        db = score / information if free else 0.0
        if ua * ua / iaa + score * db < 1e-7:  # flat, and perhaps still moving
            return loglik, alpha, beta + db, information, m.INFINITE if abs(db) > 0.1 else m.OK
        db = min(max(db, -3.0), 3.0)
        da = (ua - iab * db) / iaa
        alpha, beta = alpha + da, beta + db
    return best, alpha, beta, 0.0, m.NOT_CONVERGED


@helper
def _depletion(sums: np.ndarray, beta: float, information: float) -> float:
    """The factor of `marginal.tails`, in which h is now constant within a genotype."""
    fitted = sums[:, CELLS] * np.exp(beta * np.arange(3))
    mean, total = (fitted[1] + 2 * fitted[2]) / fitted.sum(), 0.0
    for g in range(3):
        h = beta * g - math.log(fitted.sum() / sums[:, CELLS].sum())
        total += (h - 1 + math.exp(-h)) * math.exp(h) * (g - mean) * sums[g, EXTREME_EVENT]
    return 1 - total / (beta * information)


@helper
def _tail_limit(sums: np.ndarray, counts: np.ndarray, cox: bool, beta: float) -> float:
    present = np.flatnonzero(counts)
    low, high = (present[0], present[-1]) if beta > 0 else (present[-1], present[0])
    no_event = sums[:, NO_EVENT].sum() - sums[low, NO_EVENT]
    return (
        no_event if cox else min(no_event, sums[:, EXTREME_EVENT].sum() - sums[high, EXTREME_EVENT])
    )


@kernel
def genotype_tails(sums: np.ndarray, counts: np.ndarray, eta: np.ndarray, cox: bool) -> np.ndarray:
    """The rows COEF, STATUS, ROOT and TAIL_LIMIT, for sums of (variants, genotypes, columns)."""
    result = np.full((m.TAIL_LIMIT + 1, len(sums)), np.nan)
    for v in range(len(sums)):
        null, alpha, _, _, _ = _maximise(sums[v], eta, cox, 0.0, False)
        loglik, _, beta, information, status = _maximise(sums[v], eta, cox, alpha, True)
        r = math.copysign(math.sqrt(2 * abs(loglik - null)), beta)
        if status == m.OK:
            depletion = _depletion(sums[v], beta, information) if cox else 1.0
            r = r_star(r, beta * math.sqrt(information), depletion)
        result[m.COEF, v], result[m.STATUS, v], result[m.ROOT, v] = beta, status, r
        result[m.TAIL_LIMIT, v] = _tail_limit(sums[v], counts[v], cox, beta)
    return result
