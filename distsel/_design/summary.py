"""What was understood of a study's sample columns and outcome, in words."""

from dataclasses import replace

import numpy as np
import pandas as pd

from distsel._design.design import Design
from distsel._outcomes.base import Response
from distsel._outcomes.codes import likely_codes
from distsel._outcomes.curves import censoring_curve
from distsel._support.messages import counted, examples, quoted


def describe_columns(samples: pd.DataFrame) -> list[str]:
    names = [quoted(name) for name in samples.columns]
    width = max(map(len, names), default=0)
    return [
        f"  {name:<{width}}  {int(column.isna().sum()):>7,} missing  {_kind(column.dropna())}"
        for name, (_, column) in zip(names, samples.items(), strict=True)
    ]


def _kind(known: pd.Series) -> str:
    if known.empty:
        return "empty"
    if known.dtype.kind == "M":
        return f"dates from {known.min():%Y-%m-%d} to {known.max():%Y-%m-%d}"
    if known.dtype.kind in "iuf":
        codes = likely_codes(known.to_numpy(float))
        doubt = f"; {examples(codes)} may stand for missing" if len(codes) else ""
        return f"numbers from {known.min():g} to {known.max():g}{doubt}"
    levels = known.astype(str).value_counts()
    kind = "true or false" if known.dtype.kind == "b" else "text"
    return f"{kind}, {counted(len(levels), 'value')}: {examples(levels.index, 4)}"


def describe_outcome(design: Design) -> list[str]:
    response, used = design.response, counted(len(design.rows), "usable sample")
    if response.event is not None:
        facts = f"{counted(int(response.event.sum()), 'event')}. {_follow_up(response)}"
    elif response.family.binary:
        cases = int(response.values.sum())
        facts = f"{counted(cases, 'case')} and {counted(len(design.rows) - cases, 'control')}."
    else:
        low, median, high = np.quantile(response.values, [0, 0.5, 1])
        facts = f"from {low:g} to {high:g}, with a median of {median:g}."
    return [f"Outcome: {design.outcome!r}", *design.notes, f"{used}, {facts}"]


def _follow_up(response: Response) -> str:
    time = response.times if response.entry is None else response.times - response.entry
    curve = censoring_curve(replace(response, values=time, entry=None))
    reached = curve.times[curve.levels[1:] <= 0.5 + 1e-12]
    reverse = f"{reached[0]:g}" if len(reached) else "not reached"
    return (
        f"Median follow-up: {reverse} by the reverse Kaplan-Meier method; "
        f"the median of all times is {np.median(time):g}."
    )
