"""The forest plot of one feature of a meta-analysis."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from distsel._plots.common import ACCENT, QUIET, label

_WIDEST = 8  # in pooled standard errors: one vague study must not flatten the rest


def forest(
    figure: Any, studies: pd.DataFrame, pooled: pd.Series, ends: np.ndarray, ratio: str | None
) -> None:
    """`studies` has coef and se, and `pooled` is the feature's row, with the interval `ends`.

    All are coefficients. With the name of a `ratio`, they are labelled by their exponentials.
    """
    count = len(studies)
    figure.set_size_inches(9, 1.7 + 0.33 * (count + 1))
    axes = figure.subplots()
    coef, se = studies["coef"].to_numpy(), studies["se"].to_numpy()
    lower, upper = coef - ndtri(0.975) * se, coef + ndtri(0.975) * se
    left, right = _limits(np.r_[coef, ends], np.r_[lower, upper], pooled)
    with np.errstate(invalid="ignore"):
        spread = np.sqrt(se**2 + pooled.get("tau_squared", 0))
        shares = np.where(
            spread == np.fmin.reduce(spread), 1, (np.fmin.reduce(spread) / spread) ** 2
        )
        shares /= np.nansum(shares)

    texts = []
    for k in range(count):
        if np.isfinite(coef[k]):
            axes.plot(np.clip([lower[k], upper[k]], left, right), [k, k], color="black", lw=1)
            axes.scatter(coef[k], k, s=15 + 200 * shares[k], c="black", marker="s")
            texts.append(f"{_text(coef[k], lower[k], upper[k], ratio)}   {shares[k]:.0%}")
        else:
            infinite = f"{_number(coef[k], ratio)} (infinite coefficient)"
            texts.append("no estimate" if np.isnan(coef[k]) else infinite)
        if lower[k] < left or coef[k] < left:
            axes.plot(left, k, "<", color="black", markersize=5, clip_on=False)
        if upper[k] > right or coef[k] > right:
            axes.plot(right, k, ">", color="black", markersize=5, clip_on=False)
    low, high = np.clip(ends, left, right)
    middle, y = np.clip(pooled["coef"], low, high), count + 0.3
    if np.isfinite(pooled["coef"]):
        axes.fill([low, middle, high, middle], [y, y - 0.3, y, y + 0.3], color=ACCENT)
    else:
        axes.plot([low, high], [y, y], color=ACCENT)
        axes.plot(middle, y, "<" if pooled["coef"] < 0 else ">", color=ACCENT, clip_on=False)
    texts.append(_text(pooled["coef"], ends[0], ends[1], ratio))

    axes.axvline(0, color=QUIET, linewidth=0.8, zorder=0)
    rows = [*range(count), y]
    axes.set_yticks(rows, [*map(label, studies.index), "Pooled"])
    numbers = axes.secondary_yaxis("right")
    numbers.set_yticks(rows, texts)
    for side, owner in [("left", axes), ("right", numbers)]:
        owner.spines[side].set_visible(False)
        owner.tick_params(axis="y", length=0, pad=8)
    if ratio:
        _ratio_ticks(axes, left, right)
    name = (ratio or "coefficient").replace("_", " ")
    axes.set(xlim=(left, right), ylim=(y + 0.7, -0.7), xlabel=f"{name}, 95% interval and weight")
    axes.set_title(_title(pooled, np.isfinite(coef).sum() > 1))


def _limits(shown: np.ndarray, ends: np.ndarray, pooled: pd.Series) -> tuple[float, float]:
    """Zero, what must be `shown`, and the studies' `ends` unless they are far out."""
    reach = _WIDEST * pooled["se"]
    ends = np.clip(ends, pooled["coef"] - reach, pooled["coef"] + reach)
    points = np.r_[0, shown, ends]
    points = points[np.isfinite(points)]
    margin = 0.06 * np.ptp(points) if np.isfinite(pooled["coef"]) else np.ptp(points)
    return points.min() - (margin or 1), points.max() + (margin or 1)


def _ratio_ticks(axes: Any, left: float, right: float) -> None:
    """Round ratios, on an axis of their logarithms."""
    if right - left < 1.5:
        ticks = axes.xaxis.get_major_locator().tick_values(np.exp(left), np.exp(right))
        places = np.log(ticks[ticks > 0])
    elif right - left < 7:
        places = np.log(np.outer(10.0 ** np.arange(-4, 4), [1, 2, 5]).ravel())
    else:
        step = np.log(10) * np.ceil((right - left) / np.log(10) / 7)
        places = step * np.arange(-8, 9)
    places = places[(places >= left) & (places <= right)]
    with np.errstate(over="ignore"):
        axes.set_xticks(places, [f"{tick:.8g}" for tick in np.exp(places)])


def _number(value: float, ratio: str | None) -> str:
    with np.errstate(over="ignore"):
        return f"{np.exp(value) if ratio else value:.3g}".replace("inf", "∞")


def _text(coef: float, lower: float, upper: float, ratio: str | None) -> str:
    return f"{_number(coef, ratio)} [{_number(lower, ratio)}, {_number(upper, ratio)}]"


def _title(pooled: pd.Series, compared: bool) -> str:
    title = f"{label(pooled.name)}: p = {pooled['p_value']:.2g}"
    title += " (corrected)" if pooled["corrected"] else ""
    if compared:
        title += f", I² = {pooled['i_squared']:.0f}% (p = {pooled['p_heterogeneity']:.2g})"
    return title
