"""A variant's fit and r* from sums over its genotypes, with the null predictor as an offset.

The samples of genotype g fall into cells k, of weight W and null predictor η. The model is

    l(α, β) = Σ_g  D_g·(α + βg) − Σ_k W_gk · b(η_k + α + βg),

where D counts the events. For a logistic outcome b(t) = log(1 + eᵗ), and the cells are a histogram
of the null probabilities. For Cox b(t) = eᵗ, and the one cell holds the expected events: that is
the partial likelihood if the genotypes' shares of the risk set stay the same over time.
Dosages can be rounded to some levels, which then take the genotypes' place.
"""

import math

import numpy as np

from distsel._kernels.jit import helper, kernel
from distsel._kernels.marginal import model as m
from distsel._kernels.marginal.tails import r_star

# A genotype's sums: its events, Σ −log P(no event), Σ −log P(event) or for Cox the expected events
# of those who died, and then its cells' weights.
EVENTS, NO_EVENT, EXTREME_EVENT, CELLS = range(4)
_NULL, _FREE, _FIRTH = range(3)  # β is held at zero, or fitted, or fitted with Firth's penalty


@helper
def _derivatives(
    sums: np.ndarray, eta: np.ndarray, cox: bool, alpha: float, beta: float
) -> tuple[float, ...]:
    """l; α's score, information and slope on β; and β's score, information and skewness given α.

    The levels of g are evenly spaced from 0 to 2.
    """
    loglik = ua = ub = iaa = iab = ibb = t0 = t1 = t2 = t3 = 0.0
    for level in range(len(sums)):
        g = 2 * level / (len(sums) - 1)
        residual, weight, third = sums[level, EVENTS], 0.0, 0.0
        loglik += residual * (alpha + beta * g)
        for k in range(len(eta)):
            w = sums[level, CELLS + k]
            if w > 0:
                odds = math.exp(min(eta[k] + alpha + beta * g, 300.0))
                rest = 1.0 if cox else 1 / (1 + odds)
                loglik -= w * (odds if cox else math.log1p(odds))
                residual, weight = residual - w * odds * rest, weight + w * odds * rest * rest
                third += w * odds * rest * rest * (2 * rest - 1)
        ua, ub = ua + residual, ub + residual * g
        iaa, iab, ibb = iaa + weight, iab + weight * g, ibb + weight * g * g
        t0, t1, t2, t3 = t0 + third, t1 + third * g, t2 + third * g * g, t3 + third * g**3
    mean = iab / iaa
    skew = t3 - 3 * mean * t2 + 3 * mean**2 * t1 - mean**3 * t0
    return loglik, ua, iaa, mean, ub - ua * mean, ibb - iab * mean, skew


@helper
def _maximise(
    sums: np.ndarray, eta: np.ndarray, cox: bool, alpha: float, mode: int
) -> tuple[float, float, float, float, int]:
    """l, α, β, the information on β and a status. Firth's penalty is half its logarithm."""
    best, beta, da, db = -np.inf, 0.0, 0.0, 0.0
    for _ in range(100):
        loglik, ua, iaa, mean, score, information, skew = _derivatives(sums, eta, cox, alpha, beta)
        if mode == _FIRTH:
            loglik, score = loglik + math.log(information) / 2, score + skew / information / 2
        # The penalty's slope in α is left out, so its steps may lose a little.
        if not loglik >= best - 1e-12 * abs(best) - 0.01 * (mode == _FIRTH):
            da, db = da / 2, db / 2
            alpha, beta = alpha - da, beta - db
            continue
        best, db = loglik, 0.0 if mode == _NULL else score / information
        if ua * ua / iaa + score * db < 1e-7:  # flat, and perhaps still moving
            return loglik, alpha, beta + db, information, m.INFINITE if abs(db) > 0.1 else m.OK
        db = min(max(db * (0.8 if mode == _FIRTH else 1.0), -3.0), 3.0)
        da = ua / iaa - mean * db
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
def firth_estimates(sums: np.ndarray, eta: np.ndarray, cox: bool) -> np.ndarray:
    """(2, variants): coef and se, for sums of (variants, levels, columns). NaN if there is none."""
    result = np.full((2, len(sums)), np.nan)
    for v in range(len(sums)):
        _, _, beta, information, status = _maximise(sums[v], eta, cox, 0.0, np.int64(_FIRTH))
        if status == m.OK:
            result[0, v], result[1, v] = beta, information**-0.5
    return result


@kernel
def genotype_tails(sums: np.ndarray, counts: np.ndarray, eta: np.ndarray, cox: bool) -> np.ndarray:
    """The rows COEF, SE, STATUS, ROOT and TAIL_LIMIT, for sums of (variants, 3, columns)."""
    result = np.full((m.TAIL_LIMIT + 1, len(sums)), np.nan)
    for v in range(len(sums)):
        null, alpha, _, _, _ = _maximise(sums[v], eta, cox, 0.0, np.int64(_NULL))
        loglik, _, beta, information, status = _maximise(sums[v], eta, cox, alpha, np.int64(_FREE))
        r = math.copysign(math.sqrt(2 * abs(loglik - null)), beta)
        if status == m.OK:
            depletion = _depletion(sums[v], beta, information) if cox else 1.0
            r = r_star(r, beta * math.sqrt(information), depletion)
        result[m.COEF, v], result[m.SE, v] = beta, 1 / math.sqrt(information)
        result[m.STATUS, v], result[m.ROOT, v] = status, r
        result[m.TAIL_LIMIT, v] = _tail_limit(sums[v], counts[v], cox, beta)
    return result
