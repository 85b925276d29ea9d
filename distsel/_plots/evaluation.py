"""Plots of evaluations, risk groups and selection frequencies."""

from typing import Any

import numpy as np
import pandas as pd

from distsel._outcomes.base import Response
from distsel._outcomes.cox import COX
from distsel._outcomes.curves import incidence_curve, survival_curve
from distsel._plots.common import ACCENT, QUIET, SECOND, bars

_FEWEST_AT_RISK = 10


def kaplan_meier(axes: Any, groups: pd.DataFrame, title: str) -> None:
    """`groups` has the columns time, event and high, and perhaps entry or competing."""
    competing, start = "competing" in groups, _start(groups)
    if start > 0:
        groups = groups[groups["time"] > start]
    for high, name, colour in [(False, "low risk", SECOND), (True, "high risk", ACCENT)]:
        own = groups[groups["high"] == high]
        if len(own):
            response = _response(own)
            curve = incidence_curve(response) if competing else survival_curve(response)
            label = f"{name} (n = {len(own):,})"
            axes.step(
                np.append(start, curve.times), curve.levels, where="post", color=colour, label=label
            )
            if len(own) <= 500:
                censored = own["time"][
                    (own["event"] == 0) & (own.get("competing", 0) == 0)
                ].to_numpy()
                axes.plot(censored, curve.at(censored), "|", color=colour)
    ylabel = "cumulative incidence" if competing else "survival"
    ylabel += f" from time {start:.4g}" if start > 0 else ""
    axes.set(xlabel="time", ylabel=ylabel, ylim=(0, None if competing else 1.03), title=title)
    axes.legend(frameon=False)


def _start(groups: pd.DataFrame) -> float:
    """When every group has enough at risk. Before that, one death could end a curve for good."""
    if "entry" not in groups:
        return 0
    starts = [0.0]
    for _, own in groups.groupby("high"):
        entry = np.sort(own["entry"].fillna(-np.inf))
        present = np.arange(len(own)) + 1 - np.searchsorted(np.sort(own["time"]), entry, "right")
        starts.append(entry[np.argmax(present >= min(_FEWEST_AT_RISK, present.max() / 2))])
    return max(starts)


def _response(table: pd.DataFrame) -> Response:
    return Response(
        COX,
        table["time"].to_numpy(),
        table["event"].to_numpy(),
        entry=table["entry"].fillna(-np.inf).to_numpy() if "entry" in table else None,
        competing=table["competing"].to_numpy() if "competing" in table else None,
    )


def evaluation(figure: Any, table: pd.DataFrame, held_out: pd.DataFrame | None) -> None:
    left, right = figure.subplots(1, 2)
    scores = table.filter(regex="_c$|auc$|r2$")
    left.boxplot([column.dropna() for _, column in scores.items()], medianprops={"color": ACCENT})
    left.set_xticks(
        np.arange(scores.shape[1]) + 1, scores.columns.str.replace("control_", "control\n")
    )
    left.axhline(0 if "r2" in scores else 0.5, color=QUIET, linestyle="--", linewidth=0.8)
    left.set_title(f"Held-out scores in {table['size'].count():,} splits")
    if held_out is not None:
        kaplan_meier(right, held_out, "Risk groups in the first test set")
    else:
        right.hist(table["size"].dropna(), color=QUIET)
        right.set(xlabel="features in the model", ylabel="splits", title="Model size")


def frequencies(figure: Any, frequency: pd.Series, threshold: float) -> None:
    axes = figure.subplots()
    bars(axes, frequency, np.where(frequency >= threshold, ACCENT, QUIET))
    axes.axvline(threshold, color="black", linestyle="--", linewidth=0.8)
    axes.set(xlim=(0, 1), xlabel="share of subsamples", title="The most often selected features")
