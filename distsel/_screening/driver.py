"""The screening driver."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtr

from distsel._checks import one_of
from distsel._data.design import Design, prepare
from distsel._engine.checkpoint import open_checkpoint
from distsel._engine.sweep import Sweeper
from distsel._files import PathLike
from distsel._kernels import marginal as m
from distsel._messages import warn
from distsel._outcomes.base import Outcome
from distsel._results.status import status_column, tested_features
from distsel._screening.fits import fit_blocks
from distsel._screening.null import NullFit, fit_null
from distsel._screening.result import Screening
from distsel._screening.selection import Rule, benjamini_hochberg


def screen(
    study: Any,
    outcome: Outcome,
    *,
    false_positives: float | None = None,
    top: int | None = None,
    fdr: float | None = None,
    adjust: Any = None,
    strata: Any = None,
    test: str = "wald",
    checkpoint: PathLike | None = None,
    client: Any = None,
) -> Screening:
    """Fit one model per feature, on that feature's complete cases, and select the strongest.

    Parameters
    ----------
    study
        A Study, or a samples × features array or DataFrame.
    outcome
        `Cox`, `Gaussian`, `Binomial` or `Poisson`.
    false_positives, top, fdr
        At most one rule: the number of false positives to tolerate on average (1 by default),
        the number of features to keep, or the Benjamini-Hochberg false discovery rate.
    adjust
        Covariates, by name or as values. They are refitted with every feature.
    strata
        One or more columns whose groups each have their own baseline.
    test
        "wald", "lr" (likelihood ratio) or "score". The score test does not iterate, so its
        `coef` and `se` are those of one Newton step.
    checkpoint
        A folder for finished tasks. The same call resumes from it after an interruption.
    client
        A Dask client. By default the active one, or else Dask's threads.
    """
    rule = Rule.of(false_positives, top, fdr)
    one_of("test", test, ["wald", "lr", "score"])
    design = prepare(study, outcome, adjust, strata)
    null = fit_null(design)
    _check_strata(design)
    saved = open_checkpoint(checkpoint, **design.identity(test=test))
    fits = _fit_all(Sweeper(design.matrix, client, "Screening", saved), design, null, test)

    status = fits[m.STATUS].astype(np.int8)
    if design.response.family == "gaussian":
        coef, se, z, p = _t_tests(fits, status, test, null.unit)
    else:
        coef, se, z, p = _z_tests(fits, status, test)
    tested = tested_features(status, design.notes)
    q = np.full_like(p, np.nan)
    q[tested] = benjamini_hochberg(p[tested])
    columns = {"coef": coef, "se": se, "z": z, "p_value": p, "q_value": q}
    columns |= {"n": fits[m.COUNT].astype(np.int64), "status": status_column(status)}
    table = pd.DataFrame(columns | {"selected": rule.select(p, q, z)}, design.features, copy=False)
    options = design.options | {"test": test, rule.name: rule.value}
    return Screening(table=table, options=options, notes=design.notes)


def _check_strata(design: Design) -> None:
    n, count = len(design.strata), design.strata.max() + 1
    if design.response.family == "binomial" and count > 1 and n < 10 * count:
        warn(
            f"Logistic regression with an intercept for each of {count:,} small strata is biased. "
            "For matched sets, use conditional logistic regression: Cox with equal times, the "
            "cases as events, and these strata."
        )


def _fit_all(sweeper: Sweeper, design: Design, null: NullFit, test: str) -> np.ndarray:
    # Least squares takes one step, and its t-test needs the residuals after that step.
    shared = (null, "wald" if design.response.family == "gaussian" else test)
    nanoseconds = 2 + len(design.terms)
    replies = sweeper.sweep(fit_blocks, shared, nanoseconds=nanoseconds)
    fits = np.empty((m.FIELDS, len(design.features)))
    while replies:
        for positions, result in replies.pop():
            fits[:, positions] = result
    return fits


def _z_tests(fits: np.ndarray, status: np.ndarray, test: str) -> tuple[np.ndarray, ...]:
    coef, se = (np.where(status == m.OK, fits[field], np.nan) for field in (m.COEF, m.SE))
    z = coef / se
    infinite = status == m.INFINITE
    coef[infinite] = np.copysign(np.inf, fits[m.COEF, infinite])
    by_ratio = infinite | (status == m.OK) if test == "lr" else infinite
    z[by_ratio] = np.copysign(np.sqrt(np.maximum(fits[m.RATIO, by_ratio], 0)), coef[by_ratio])
    return coef, se, z, 2 * ndtr(-np.abs(z))


def _t_tests(
    fits: np.ndarray, status: np.ndarray, test: str, unit: float
) -> tuple[np.ndarray, ...]:
    """For least squares the three statistics order alike, and share the t-test's exact p-value."""
    n, rss = fits[m.COUNT], -2 * fits[m.LOGLIK]
    df = n - fits[m.RANK]
    with np.errstate(divide="ignore", invalid="ignore"):
        nothing_to_explain = rss + fits[m.RATIO] < 1e-18 * n
        status[(status == m.OK) & ((df < 1) | nothing_to_explain)] = m.COLLINEAR
        coef = np.where(status == m.OK, unit * fits[m.COEF], np.nan)
        se = np.where(status == m.OK, unit * fits[m.SE] * np.sqrt(rss / df), np.nan)
        z = t = coef / se
        if test == "lr":
            z = np.sign(t) * np.sqrt(n * np.log1p(t * t / df))
        elif test == "score":
            z = np.sign(t) * np.sqrt(n / (1 + df / (t * t)))
    return coef, se, z, 2 * stdtr(df, -np.abs(t))
