"""Whether a feature's hazard ratio stays the same over time (Grambsch and Therneau, 1994).

It is the score test of adding feature × g(t) to the feature's model, where g is one less the
Kaplan-Meier curve. That is the default of R's cox.zph.
"""

from typing import Any, cast

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from distsel._data.study import Study, as_study
from distsel._design.capabilities import Capabilities
from distsel._design.design import Design, prepare
from distsel._design.projection import standardised
from distsel._design.record import Record, needed
from distsel._fitting.unpenalized import estimate, independent, maximise
from distsel._outcomes.base import Outcome, Response
from distsel._outcomes.cox import COX, CoxLoss
from distsel._outcomes.curves import survival_curve
from distsel._outcomes.loss import Point
from distsel._support.messages import DataError, collected, examples, quoted, warn

_SLICE_VALUES = 2_000_000
_SAME_FIT = 1e-3  # in standard errors
_SAME = "Give the same data, outcome, covariates and strata."

CHECK_HAZARDS = Capabilities(
    "The check of proportional hazards",
    [COX],
    ["offset", "cluster"],
    advice={"": "It is for a Cox outcome only, in one study, without weights or interaction."},
)


def same_design(
    data: Any, outcome: Outcome, record: Record, without_cluster: list[int], **given: Any
) -> Design:
    """The design of a screening, from its record and any `given` adjust, strata and offset."""
    CHECK_HAZARDS.check(data, outcome, weights=record.weights, interaction=record.interaction)
    CHECK_HAZARDS.check_family(record.family, f"a screening of a {record.family.kind} outcome")
    study = as_study(data)
    model = {
        role: record.columns(role, study, None) if given[role] is None else given[role]
        for role in ("adjust", "strata")
    }
    # Clusters change no estimate. They matter only for the samples that lacked one.
    known = pd.Series(0.0, study.samples.index, name="cluster")
    if record.cluster and record.cluster.column is not None and study._has(record.cluster.column):
        known = study._column(record.cluster.column)
    else:
        known = known.mask(np.isin(np.arange(len(known)), without_cluster))
    offset = needed(record.offset, given["offset"], "offset")
    with collected():  # screening has given these warnings
        return prepare(study, outcome, *model.values(), offset=offset, required={"cluster": known})


def check_hazards(hits: pd.DataFrame, design: Design, samples: int, one_step: bool) -> pd.DataFrame:
    """`hits` has the selected rows of a screening of so many samples."""
    if len(design.rows) != samples:
        raise DataError(
            f"The screening used {samples:,} samples, but these data give "
            f"{len(design.rows):,}. {_SAME}"
        )
    names, study = (
        hits.index.tolist(),
        Study._of(design.matrix, design.features, pd.DataFrame(), []),
    )
    found, step = np.empty((len(names), 2)), max(_SLICE_VALUES // len(design.rows), 1)
    for start in range(0, len(names), step):
        values = study.select(names[start : start + step])._matrix.load()[design.rows]
        found[start : start + step] = [_check(design, x.astype(float), one_step) for x in values.T]
    chisq, coef = found.T
    for k in np.flatnonzero(abs(coef - hits["coef"]) > _SAME_FIT * hits["se"])[:1]:
        raise DataError(
            f"The screening gave {quoted(names[k])} a coef of {hits['coef'].iloc[k]:.5g}, but "
            f"these data give {coef[k]:.5g}. {_SAME}"
        )
    table = pd.DataFrame({"chisq": chisq, "p_value": chdtrc(1, chisq)}, pd.Index(names))
    if np.isnan(chisq).any():
        warn(f"No check for {examples(table.index[np.isnan(chisq)])}: there is no finite fit.")
    return table.rename_axis("feature")


def _check(design: Design, x: np.ndarray, one_step: bool) -> tuple[float, float]:
    """The chi-square, and the feature's coef as screening finds it."""
    rows = np.flatnonzero(~np.isnan(x))
    design = design.take(rows)
    if not np.any((response := design.response).event):
        return np.nan, np.nan
    loss = cast(CoxLoss, design.loss())
    z, _, scale = standardised(np.column_stack([design.covariates, x[rows]]))
    kept = independent(loss, start := loss.at(loss.offset), z)
    if z.shape[1] - 1 not in kept or not (fit := estimate(loss, start, z := z[:, kept])).finite[-1]:
        return np.nan, np.nan
    coef = (_one_step(loss, start, z) if one_step else fit.coef[-1]) / scale[-1]
    point, own = loss.at(start.eta + z @ fit.coef), z[:, -1:]
    g = 1 - survival_curve(response).before(response.values)
    once, twice = (_weighted(loss, response, point, g**power) for power in (1, 2))
    shared = z.T @ loss.hessian_product(once, own)
    explained = shared.T @ np.linalg.lstsq(z.T @ loss.hessian_product(point, z), shared, 1e-12)[0]
    information = (own.T @ loss.hessian_product(twice, own) - explained).item()
    score = (once.residuals @ own).item()
    return score**2 / information if information > 1e-10 else np.nan, coef


def _one_step(loss: CoxLoss, start: Point, z: np.ndarray) -> float:
    """The last column's Newton step from the fit of the others."""
    null = maximise(loss, z[:, :-1].T, start).point
    return np.linalg.lstsq(z.T @ loss.hessian_product(null, z), z.T @ null.residuals, 1e-12)[0][-1]


def _weighted(loss: CoxLoss, response: Response, point: Point, factors: np.ndarray) -> Point:
    """The derivatives when each death's term is multiplied by the factor of its time."""
    order, state = loss.sets.order, point.curvature
    sums, expected = state.sums * factors[order[loss.sets.first], None], np.empty(len(order))
    expected[order] = state.risk * loss.while_at_risk(point, sums[:, :1], sums[:, 1:2])[:, 0]
    curvature = state._replace(sums=sums, expected=expected)
    return point._replace(residuals=factors * response.event - expected, curvature=curvature)
