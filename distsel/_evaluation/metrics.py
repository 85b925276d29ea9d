"""How well a linear predictor does on held-out samples."""

from dataclasses import replace

import numpy as np
from scipy.special import expit
from scipy.stats import rankdata

from distsel._fitting.unpenalized import null_predictor
from distsel._kernels.survival.concordance import concordance_sums
from distsel._outcomes.base import Response
from distsel._outcomes.curves import at_risk, censoring_curve


def concordance(
    test: Response, risk: np.ndarray, weights: np.ndarray, partners: np.ndarray | None = None
) -> float:
    """A pair counts as the weight of the one who dies, times the other's entry in `partners`."""
    return _share(_pairs(test, risk, weights, partners))


def _share(sums: np.ndarray) -> float:
    return sums[0] / sums[1] if sums[1] else np.nan


def _pairs(
    test: Response, risk: np.ndarray, weights: np.ndarray, partners: np.ndarray | None = None
) -> np.ndarray:
    """The weight of the concordant pairs, and of all."""
    event = np.asarray(test.event) == 1
    order = np.lexsort((event, -test.values))
    ranks = np.unique(risk, return_inverse=True)[1] + 1
    entry = np.full(len(risk), -np.inf) if test.entry is None else test.entry[order]
    partners = np.ones(len(risk)) if partners is None else partners[order]
    latest = np.argsort(-entry, kind="stable")
    columns = test.values[order], event[order], entry, latest, ranks[order], weights[order]
    return np.array(concordance_sums(*columns, partners))


def _competing_concordance(
    test: Response, risk: np.ndarray, weights: np.ndarray, uncensored: np.ndarray
) -> float:
    """Wolbers's C. A sample with the cause is also compared with each that had a competing event
    before. `uncensored` is G at each sample's time, and such a pair's weight has that of both.
    """
    gone = np.asarray(test.competing)
    stay = replace(
        test, values=np.where(gone, np.inf, test.values), entry=np.where(gone, test.values, -np.inf)
    )
    partners = np.divide(gone, uncensored, out=np.zeros(len(risk)), where=uncensored > 0)
    return _share(_pairs(test, risk, weights) + _pairs(stay, risk, weights * uncensored, partners))


def uno_weights(train: Response, time: np.ndarray, tau: float) -> np.ndarray:
    """1/G(t)² before tau."""
    uncensored = censoring_curve(train).at(time)
    usable = (time < tau) & (uncensored > 0)
    return np.divide(1, uncensored**2, out=np.zeros(len(time)), where=usable)


def _at_entry(train: Response, test: Response) -> np.ndarray:
    """G(entry), since nobody is censored before they enter."""
    if test.entry is None:
        return np.ones(len(test.values))
    return censoring_curve(train).at(test.entry)


def survival_brier(train: Response, test: Response, curves: np.ndarray, times: np.ndarray) -> float:
    """The mean over `times` of Graf's Brier score. `curves` is test samples × times.

    At time t, the dead count 1/G(their time), the living 1/G(t), and the censored not at all.
    Times at which G is zero are left out, since nobody can stand for the living. With delayed
    entry, the mean is over those who have entered, and G and the curves begin at each one's entry.
    """
    with np.errstate(divide="ignore"):
        grid = np.log(times) if test.family.log_time else times
    at_time, at_exit = map(censoring_curve(train).at, (grid, test.values))
    dead = np.divide(np.asarray(test.event), at_exit, out=np.zeros(len(at_exit)), where=at_exit > 0)
    gone = np.zeros(len(dead))  # by a competing event, so that the cause will never occur
    if test.competing is not None:
        np.divide(test.competing, at_exit, out=gone, where=at_exit > 0)
    entry = np.full(len(dead), -np.inf) if test.entry is None else test.entry
    weights, scores = _at_entry(train, test), []
    for t, alive, uncensored in zip(grid, curves.T, at_time, strict=True):
        if uncensored > 0 and (entered := entry < t).any():
            errors = np.where(test.values > t, (1 - alive) ** 2 / uncensored, alive**2 * dead)
            errors += (test.values <= t) * (1 - alive) ** 2 * gone
            scores.append((weights * errors)[entered].mean())
    return float(np.mean(scores)) if scores else np.nan


def binary_brier(test: Response, eta: np.ndarray) -> float:
    return float(np.mean((test.values - expit(eta)) ** 2))


def logrank(test: Response, high: np.ndarray) -> float:
    """The chi-square between two groups; with competing risks, Fine and Gray's score test."""
    if test.competing is not None and np.any(test.event):
        loss = test.family.loss(test, np.ones(len(high)), np.zeros(len(high), np.intp))
        scores = loss.contributions(loss.at(np.zeros(len(high))), high[:, None] * 1.0)
        return float(scores.sum() ** 2 / np.sum(scores**2)) if np.ptp(high * 1) else 0.0
    times, place = np.unique(test.values, return_inverse=True)
    deaths = np.bincount(place, test.event)
    present = at_risk(test, times)
    share = at_risk(test, times, high) / present
    variance = (deaths * share * (1 - share)) @ ((present - deaths) / np.maximum(present - 1, 1))
    surplus = np.asarray(test.event) @ high - deaths @ share
    return float(surplus**2 / variance) if variance > 0 else 0.0


def survival_scores(
    train: Response, test: Response, risk: np.ndarray, tau: float
) -> dict[str, float]:
    ones, weights = np.ones(len(risk)), uno_weights(train, test.values, tau)
    if test.competing is None:
        entered = _at_entry(train, test)
        harrell, uno = (
            concordance(test, risk, ones),
            concordance(test, risk, entered * weights, entered),
        )
    else:
        harrell = _competing_concordance(test, risk, ones, ones)
        uno = _competing_concordance(test, risk, weights, censoring_curve(train).at(test.values))
    return {
        "harrell_c": harrell,
        "uno_c": uno,
        "logrank": logrank(test, risk > np.median(risk)),
    }


def other_scores(test: Response, eta: np.ndarray) -> dict[str, float]:
    """The deviance per sample, with the AUC or the share of the test set's deviance explained."""
    n, y = len(eta), test.values
    loss = test.family.loss(test, np.ones(n), np.zeros(n, np.intp))
    deviance = loss.at(eta).deviance
    if not np.ptp(y):
        return {"deviance": deviance / n, "auc" if test.family.binary else "r2": np.nan}
    if test.family.binary:
        auc = (rankdata(eta) @ y / y.sum() - (y.sum() + 1) / 2) / (n - y.sum())
        return {"deviance": deviance / n, "auc": auc}
    null = loss.at(null_predictor(loss)).deviance
    return {"deviance": deviance / n, "r2": 1 - deviance / null}
