"""The stepdown driver."""

import math
from typing import Any

import numpy as np
import pandas as pd

from distsel._design.alleles import with_alleles
from distsel._design.capabilities import LIKELIHOODS, Capabilities
from distsel._design.design import Design, prepare
from distsel._design.null import fit_null, varying_strata
from distsel._design.projection import centre_within
from distsel._design.status import note_filled, status_column, tested_features
from distsel._engine.checkpoint import open_checkpoint
from distsel._engine.sweep import Reduction, Sweeper
from distsel._kernels.resampling.records import TIE, Records
from distsel._marginal.choice import marginal_test
from distsel._outcomes.base import Outcome
from distsel._outcomes.fine_gray import FINE_GRAY
from distsel._results.migrations import former_stepdown_defaults
from distsel._stepdown import tasks
from distsel._stepdown.calibrated import Calibrated
from distsel._stepdown.resamples import (
    GROUP,
    Multipliers,
    Rotations,
    nothing_to_permute,
    permutations,
)
from distsel._stepdown.result import Stepdown
from distsel._stepdown.statistic import Statistic
from distsel._support.checks import MOST_RESAMPLES, number, one_of, whole
from distsel._support.files import PathLike
from distsel._support.messages import warn

_FAMILIES = [*LIKELIHOODS, FINE_GRAY]
_ADVICE = {
    "interaction": "Use the default method.",
    "cluster": "It permutes single samples. Use the default method, or 'romano-wolf'.",
}
STEPDOWN = Capabilities("stepdown", _FAMILIES, ["cluster", "interaction"])
METHODS = {
    name: Capabilities(f"method={name!r}", _FAMILIES, options, advice=_ADVICE)
    for name, options in {"maxT": [], "minP": [], "romano-wolf": ["cluster"]}.items()
} | {"auto": STEPDOWN, "calibrated": STEPDOWN}

_SIGNS = {"two-sided": 0, "greater": 1, "less": -1}
_UNEVEN = 0.2  # the relative change in the chance of an event, per standard deviation of risk
_LONGEST_BATCH, _SHORTEST_BATCH = 16_384, 1024


def stepdown(
    study: Any,
    outcome: Outcome,
    *,
    method: str = "auto",
    resamples: int = 10_000,
    seed: int = 0,
    alpha: float = 0.05,
    alternative: str = "two-sided",
    adjust: Any = None,
    strata: Any = None,
    cluster: Any = None,
    interaction: Any = None,
    checkpoint: PathLike | None = None,
    client: Any = None,
) -> Stepdown:
    """Test every feature, with p-values adjusted by resampling for the family-wise error rate.

    Parameters
    ----------
    study, outcome, adjust, checkpoint, client
        As in `screen`. Missing feature values are replaced by the feature's mean.
    method
        "maxT" and "minP" permute the null model's residuals. "romano-wolf" multiplies score
        contributions by normal draws, and does not need exchangeable samples. "auto" is maxT for
        a Gaussian outcome, and for a Binomial one without `adjust`. Otherwise it steps down on
        the calibrated z of `screen`, which needs no exchangeable samples either, and which
        "calibrated" asks for by name.
    resamples, seed
        A design with no more distinct relabellings than `resamples` is enumerated.
    alpha
        The family-wise error rate at which features are selected.
    alternative
        "two-sided", "greater" (the feature raises the hazard, odds or mean) or "less".
    strata
        Groups with their own baseline. Samples are permuted within them.
    cluster
        Groups of dependent samples, which are resampled as wholes. It needs "auto" or
        "romano-wolf".
    interaction
        As in `screen`. It needs "auto".
    """
    roles = {"cluster": cluster, "interaction": interaction}
    for declared in (STEPDOWN, METHODS[one_of("method", method, METHODS)]):
        declared.check(study, outcome, **roles)
    resamples, seed = whole("resamples", resamples, 1, MOST_RESAMPLES), whole("seed", seed, 0)
    alpha, sign = number("alpha", alpha, 0, 1), _SIGNS[one_of("alternative", alternative, _SIGNS)]
    design = prepare(study, outcome, adjust, strata, **roles)
    former = former_stepdown_defaults(design, method)
    method = _choose_method(method, design)
    plan = _plan(design, method, resamples, seed, sign)
    identity = design.identity(method=method, resamples=resamples, seed=seed, sign=sign)
    identity["options"] |= plan.calibrated.marginal.identity if plan.calibrated else {}
    saved = open_checkpoint(checkpoint, tasks.Partial, Records, former=former, **identity)
    counts = _sweep(Sweeper(design.matrix, client, "Resampling", saved), plan, method)

    tested = tested_features(counts.status, design.notes)
    filled = counts.filled[tested]
    note_filled(int(filled.sum()), int(np.count_nonzero(filled)), design.notes)
    exact = plan.resamples.exact
    observed, total = int(not exact), plan.resamples.count + (not exact)
    p_value = np.where(tested, (counts.own + observed) / total, np.nan)
    p_adjusted = np.full(len(tested), np.nan)
    strongest_first = np.argsort(-counts.strength)[: np.count_nonzero(tested)]
    monotone = np.maximum.accumulate(counts.stepdown[strongest_first])
    p_adjusted[strongest_first] = (monotone + observed) / total
    _check_reach(counts, method, exact, alpha, design.notes)
    maxima = plan.calibrated.as_z(counts.maxima) if plan.calibrated else counts.maxima

    columns = {"statistic": np.where(tested, counts.statistic, np.nan), "p_value": p_value}
    columns |= {"p_adjusted": p_adjusted, "status": status_column(counts.status)}
    options = {"method": method, "resamples": resamples, "seed": seed, "alpha": alpha}
    table = pd.DataFrame(columns | {"selected": p_adjusted <= alpha}, design.features, copy=False)
    return Stepdown(
        table=with_alleles(table, design.annotations),
        null_distribution=-maxima / total if method == "minP" else maxima,
        exact=exact,
        options=design.options | options | {"alternative": alternative},
        notes=design.notes,
    )


def _uneven(design: Design) -> bool:
    """Whether the covariates set the variance of the outcome."""
    return bool(design.terms) and not (design.family.least_squares or design.family.has_baseline)


def _choose_method(method: str, design: Design) -> str:
    if method == "auto":
        exact = (design.family.least_squares or design.family.binary) and not _uneven(design)
        return "maxT" if exact and design.is_plain else "calibrated"
    if _uneven(design) and method in ("maxT", "minP"):
        warn(
            f"With covariates, the residuals of a {design.family.name} outcome are not "
            f"exchangeable, so {method} can exceed its error rate. Use the default method."
        )
    return method


def _plan(design: Design, method: str, resamples: int, seed: int, sign: int) -> tasks.Plan:
    if design.strata.any() and not varying_strata(design).any():
        raise nothing_to_permute()
    marginal = marginal_test(design) if method == "calibrated" else None
    null = marginal.null if marginal else fit_null(design)
    if method == "romano-wolf":
        statistic = Statistic.score(design, null)
        return tasks.Plan(statistic, Multipliers(statistic, resamples, seed), sign)
    statistic = Statistic.correlation(design, null)
    if marginal:
        if (df := len(design.rows) - statistic.projection.terms) < 2:
            raise nothing_to_permute()
        calibrated = Calibrated(marginal, design.rows, df)
        return tasks.Plan(statistic, Rotations(statistic, resamples, seed), sign, calibrated)
    _check_exchangeable(design, null.eta)
    return tasks.Plan(statistic, permutations(statistic, design.strata, resamples, seed), sign)


def _check_exchangeable(design: Design, eta: np.ndarray) -> None:
    """A martingale residual's variance is its sample's chance of an event.

    If the covariates change that chance much, permutation misjudges features tied to them.
    """
    event = design.response.event
    if event is None or not design.terms:
        return
    risk, surplus = centre_within(np.column_stack([eta, event]), design.strata).T
    slope = abs(risk @ surplus) / (np.linalg.norm(risk) or np.inf) / np.sqrt(len(risk))
    if slope > max(_UNEVEN * event.mean(), 3 * event.std() / np.sqrt(len(risk))):
        design.notes.append(
            "The covariates strongly predict who has an event, so permutation can exceed its error "
            "rate for rare or skewed features that depend on them. The default method holds it."
        )
        warn(design.notes[-1])


def _sweep(sweeper: Sweeper, plan: tasks.Plan, method: str) -> tasks.Counts:
    n, count = len(plan.statistic.outcome), plan.resamples.count
    reduction = Reduction(tasks.merge_partials, tasks.count, tasks.add_counts)
    if method == "minP":
        return sweeper.reduce(tasks.min_p, plan, reduction, nanoseconds=count * (0.02 + 5 / n))
    # Long batches read the data less often; short ones fill a cluster from a small store.
    to_fill = max(count / sweeper.variants_to_fill(), _SHORTEST_BATCH)
    longest = min(to_fill, _LONGEST_BATCH, tasks.RESAMPLE_BYTES / (12 * n))
    size = sweeper.fix(
        "resamples per task", math.ceil(count / math.ceil(count / longest) / GROUP) * GROUP
    )
    batches = [range(start, min(start + size, count)) for start in range(0, count, size)]
    return sweeper.reduce(tasks.max_t, plan, reduction, nanoseconds=size / 300, variants=batches)


def _check_reach(
    counts: tasks.Counts, method: str, exact: bool, alpha: float, notes: list[str]
) -> None:
    """Warn if even a perfect feature could not be selected."""
    maxima, observed = counts.maxima, int(not exact)
    best = max(maxima.max(), np.nanmax(counts.strength)) if exact or method == "minP" else np.inf
    least = (np.count_nonzero(maxima >= best - TIE) + observed) / (len(maxima) + observed)
    if least > alpha:
        remedy = "The design has no more relabellings" if exact else "Use more resamples"
        remedy += "; maxT needs far fewer than minP." if method == "minP" else "."
        notes.append(
            f"Too few resamples: with {len(maxima):,}, no adjusted p-value can fall below "
            f"{least:.3g}, so nothing can reach alpha={alpha:g}. {remedy}"
        )
        warn(notes[-1])
