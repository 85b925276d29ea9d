"""The screening driver."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from distsel._checks import one_of
from distsel._data.design import Design, prepare
from distsel._engine.sweep import Sweeper
from distsel._kernels import marginal as m
from distsel._outcomes.base import Outcome
from distsel._results.status import status_column, tested_features
from distsel._screening.fits import fit_blocks
from distsel._screening.null import fit_null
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
    client: Any = None,
) -> Screening:
    """Fit one model per feature, on that feature's complete cases, and select the strongest.

    Parameters
    ----------
    study
        A Study, or a samples × features array or DataFrame.
    outcome
        For example `Cox("time", "event")`.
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
    client
        A Dask client. By default the active one, or else Dask's threads.
    """
    rule = Rule.of(false_positives, top, fdr)
    one_of("test", test, ["wald", "lr", "score"])
    design = prepare(study, outcome, adjust, strata)
    fits = _fit_all(design, test, client)

    status = fits[m.STATUS].astype(np.int8)
    tested = tested_features(status, design.notes)
    coef, se, z = _estimates(fits, status, test)
    p = 2 * ndtr(-np.abs(z))
    q = np.full_like(p, np.nan)
    q[tested] = benjamini_hochberg(p[tested])
    columns = {"coef": coef, "se": se, "z": z, "p_value": p, "q_value": q}
    columns |= {"n": fits[m.COUNT].astype(np.int64), "status": status_column(status)}
    table = pd.DataFrame(columns | {"selected": rule.select(p, q, z)}, design.features, copy=False)
    options = design.options | {"test": test, rule.name: rule.value}
    return Screening(table=table, options=options, notes=design.notes)


def _fit_all(design: Design, test: str, client: Any) -> np.ndarray:
    shared = (fit_null(design), test)
    nanoseconds = 2 + len(design.terms)
    replies = Sweeper(design.matrix, client).sweep(
        fit_blocks, shared, label="Screening", nanoseconds=nanoseconds
    )
    fits = np.empty((m.FIELDS, len(design.features)))
    while replies:
        for positions, result in replies.pop():
            fits[:, positions] = result
    return fits


def _estimates(
    fits: np.ndarray, status: np.ndarray, test: str
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    coef, se = (np.where(status == m.OK, fits[field], np.nan) for field in (m.COEF, m.SE))
    z = coef / se
    infinite = status == m.INFINITE
    coef[infinite] = np.copysign(np.inf, fits[m.COEF, infinite])
    by_ratio = infinite | (status == m.OK) if test == "lr" else infinite
    z[by_ratio] = np.copysign(np.sqrt(np.maximum(fits[m.RATIO, by_ratio], 0)), coef[by_ratio])
    return coef, se, z
