"""From counts of resamples to the table of a stepdown test."""

from typing import Any

import numpy as np
import pandas as pd

from distsel._design.alleles import with_alleles
from distsel._design.design import Design
from distsel._kernels.resampling.records import TIE
from distsel._stepdown import tasks
from distsel._stepdown.plan import Plan
from distsel._stepdown.rules import q_values


def adjusted_p_values(counts: tasks.Counts, plan: Plan) -> np.ndarray:
    adjusted, extra = np.full(len(counts.status), np.nan), not plan.exact
    strongest_first = np.argsort(-counts.strength)[: np.count_nonzero(~np.isnan(counts.strength))]
    monotone = np.maximum.accumulate(counts.stepdown[strongest_first])
    # Tied features share the p-value of the last of them, whatever their order.
    ranked = -counts.strength[strongest_first]
    monotone = monotone[np.searchsorted(ranked, ranked + TIE * (plan.rule.depth > 1), "right") - 1]
    adjusted[strongest_first] = (monotone + extra) / (plan.resamples + extra)
    return adjusted


def pooled_q_values(counts: tasks.Counts, plan: Plan, p_value: np.ndarray) -> np.ndarray:
    """From the share of all features' statistics that reach each one; for minP, of its own."""
    tested, q = ~np.isnan(counts.strength), np.full(len(p_value), np.nan)
    p, strength, extra = p_value[tested], counts.strength[tested], not plan.exact
    if plan.thresholds:
        reaching = plan.thresholds.reaching(np.asarray(counts.pooled), strength)
        observed = len(p) - np.searchsorted(np.sort(strength), strength - TIE)
        p = (reaching + extra * observed) / (len(p) * (plan.resamples + extra))
    q[tested] = q_values(p)
    return q


def tabulate(columns: dict[str, Any], design: Design, outcomes: list[Any] | None) -> pd.DataFrame:
    table, p = pd.DataFrame(columns, copy=False), len(design.features)
    parts = [
        with_alleles(table[start : start + p].set_axis(design.features), design.annotations)
        for start in range(0, len(table), p)
    ]
    if outcomes is None:
        return parts[0]
    return pd.concat(parts, keys=outcomes, names=["outcome", design.features.name or "feature"])
