"""Plots of evaluations, risk groups and selection frequencies."""

from typing import Any

import numpy as np
import pandas as pd

from distsel._plots.common import ACCENT, QUIET, SECOND, bars


def kaplan_meier(axes: Any, groups: pd.DataFrame, title: str) -> None:
    """`groups` has the columns time, event and high."""
    for high, name, colour in [(False, "low risk", SECOND), (True, "high risk", ACCENT)]:
        own = groups[groups["high"] == high].sort_values(["time", "event"], ascending=[True, False])
        if len(own):
            time, event = own["time"].to_numpy(), own["event"].to_numpy()
            alive = np.cumprod(1 - event / np.arange(len(own), 0, -1))
            axes.step(
                np.append(0, time),
                np.append(1, alive),
                where="post",
                color=colour,
                label=f"{name} (n = {len(own):,})",
            )
            if len(own) <= 500:
                axes.plot(time[event == 0], alive[event == 0], "|", color=colour)
    axes.set(xlabel="time", ylabel="survival", ylim=(0, 1.03), title=title)
    axes.legend(frameon=False)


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
