"""Recognise a model's training samples in other data, without keeping their values.

A sample's record is its values of a few features, in some views with its outcome. IDs play no
part, since unrelated studies number their samples alike. A view keeps short hashes of the records
that occur once, and other data overlap if far more of their records match than chance allows.
Views are plain dicts, and part of the file format.
"""

from collections.abc import Sequence
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from distsel._data.study import Study
from distsel._design.alleles import alleles_of, swapped
from distsel._design.design import Design
from distsel._fitting.working_set import Columns
from distsel._outcomes.base import Response
from distsel._support.messages import DataError

View = dict[str, Any]
Marks = list[list[View]]  # for each training study, its views, the most telling first

_WIDE, _CHOSEN = 32, 4  # the most features in a view of any features, and of the model's
_MOST_HASHES = 2048
_SPARSITY = 1 << 14  # at best, one unrelated record in so many matches a hash
_AMBIGUITY = 100  # at least so many possible records share a hash, so that none can be read back
_FALSE_ALARM = 1e-4


def training_marks(
    design: Design, chosen: Sequence[Any] | pd.Index = (), beside: Sequence[Design] = ()
) -> Marks:
    """`chosen` are the model's features, for new data that hold no others.

    `beside` are the studies of a joint fit, all of which helped to choose the model. It reads
    each study's first candidates, which share a block, and a few of the chosen.
    """
    marks = []
    for own in [design, *(other for other in beside if other is not design)]:
        first = own.features[:_WIDE].tolist()
        leading = list(chosen[:_CHOSEN]) if own is design else []
        names = pd.Index(list(dict.fromkeys(first + leading)))
        x = own.matrix.select(own.features.get_indexer(names)).load("F")
        values = {name: x[own.rows, j] for j, name in enumerate(names)}
        marks.append(_views(own, first, leading, values, dict.fromkeys(names, np.inf)))
    return marks


def marks_of_columns(design: Design, columns: Columns, chosen: np.ndarray) -> Marks:
    """The same from a working set, with no read. `chosen` are positions among the candidates."""
    positions = pd.unique(np.append(chosen, columns.positions))[:_WIDE]
    columns = columns.only(positions)
    names, values, gaps = design.features[positions].tolist(), {}, {}
    for name, row in zip(names, columns.rows(positions), strict=True):
        z, mean, scale = columns.values[row], columns.mean[row], columns.scale[row]
        x = mean + scale * z
        x[np.abs(x) < 1e-12 * (abs(mean) + scale)] = 0  # single precision hides all other rounding
        values[name], gaps[name] = np.where(z == 0, np.nan, x), float(mean)
    return [_views(design, names, names[: min(len(chosen), _CHOSEN)], values, gaps)]


def _views(
    design: Design,
    wide: list[Any],
    chosen: list[Any],
    values: dict[Any, np.ndarray],
    gaps: dict[Any, float],
) -> list[View]:
    """`gaps` has the value that stands for NaN in each feature."""
    # One feature alone may be ranks, which all studies share. A class would add just one bit,
    # and anyone who has the features could try both.
    plans = [(wide, False)] if len(wide) > 1 else []
    with_outcome = not design.family.binary
    plans += [(chosen[:k], with_outcome) for k in sorted({len(chosen), 1}, reverse=True) if chosen]
    views = []
    for names, outcome in plans:
        view: View = {"features": names, "gaps": [gaps[name] for name in names], "outcome": outcome}
        view["alleles"] = alleles_of(design.annotations, pd.Index(names))
        columns = [values[name] for name in names] + _outcome(design.response, outcome)
        views.append(view | _sketch(columns, view["gaps"]))
    return sorted(views, key=_power, reverse=True)


def _power(view: View) -> float:
    """Roughly the share of samples that a view tells from others. Ties keep the wider first."""
    return round(view["distinct"] * max(1 - 2 * view["chance"], 0), 1)


def _outcome(response: Response, wanted: bool) -> list[np.ndarray]:
    return [c for c in (response.times, response.event) if wanted and c is not None]


def _hashes(columns: list[np.ndarray], gaps: list[float]) -> np.ndarray:
    """64 bits for each record, by SplitMix64. Single precision lets a float32 copy match."""
    state = np.zeros(len(columns[0]), np.uint64)
    for column, gap in zip_longest(columns, gaps, fillvalue=np.inf):
        with np.errstate(over="ignore"):
            single = np.where(np.isnan(column), gap, np.add(column, 0.0)).astype(np.float32)
        state += single.view(np.uint32) + np.uint64(0x9E3779B97F4A7C15)
        for shift, factor in [(30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)]:
            state = (state ^ (state >> np.uint64(shift))) * np.uint64(factor)
    return state


def _sketch(columns: list[np.ndarray], gaps: list[float]) -> View:
    hashes, n = _hashes(columns, gaps), len(columns[0])
    records, counts = np.unique(hashes, return_counts=True)
    single = records[counts == 1]
    # A large study keeps the records whose hashes are lowest, which any subset can tell too.
    share = min(_MOST_HASHES / max(len(single), 1), 1.0)
    kept = single[single / 2.0**64 <= share]
    ties, possible = np.array([_variety(column[:: n // 2000 + 1]) for column in columns]).T
    modulus = max(int(min(_SPARSITY * len(kept), possible.prod() / _AMBIGUITY)), 1)
    # Good and Turing: a new record equals one seen once with the chance 2·(those seen twice) / n.
    # Where values often tie, a few pairs may be absent by luck.
    repeats = (2 * np.count_nonzero(counts == 2) + 3 * ties.prod()) / n
    return {
        "hashes": np.unique(kept % np.uint64(modulus)).astype(np.uint32),
        "modulus": modulus,
        "share": share,
        "distinct": len(single) / n,
        "chance": float(min(repeats + len(kept) / modulus, 1)),
        # This tells the whole set even if no record is single. A few counts could agree by luck.
        "total": int(hashes.sum() >> np.uint64(32)) if len(records) > 5 else None,
    }


def _variety(column: np.ndarray) -> tuple[float, float]:
    """The share of tied values, and how many values the range holds at the column's precision."""
    values = np.unique(column[np.isfinite(column)]).astype(float)
    ties = 1 - max(len(values) - 1, 0) / len(column)
    scaled = values * 10.0 ** np.arange(6)[:, None]
    whole = (np.abs(scaled - scaled.round()) <= 2e-7 * np.abs(scaled)).all(axis=1)
    if not len(values):
        return ties, 1
    return ties, min(np.ptp(scaled[whole.argmax()]) + 1, 1e7) if whole.any() else 1e7


def count_seen(marks: Marks, study: Study, rows: np.ndarray, response: Response) -> int:
    """About how many of these samples were trained on, or 0 if chance explains the matches."""
    seen = 0
    for views in marks:
        for view in views:
            if (columns := _columns(view, study, rows)) is not None:
                columns += _outcome(response, view["outcome"])
                seen += _matches(view, _hashes(columns, view["gaps"]))
                break
    return min(seen, len(rows))


def _columns(view: View, study: Study, rows: np.ndarray) -> list[np.ndarray] | None:
    """The view's features as training counted them, or None if the study lacks some."""
    names = pd.Index(view["features"])
    while (study.features.get_indexer(names) < 0).any():
        if study._parent is None:
            return None
        study = study._parent
    x = study._matrix.select(study.features.get_indexer(names)).load("F")
    alleles, swap = alleles_of(study.annotations, names), np.zeros(len(names), bool)
    if alleles is not None and view["alleles"] is not None:
        try:
            swap = swapped(alleles, view["alleles"], "the model")
        except DataError:  # other variants under the same names
            return None
    return [2.0 - x[rows, j] if flip else x[rows, j] for j, flip in enumerate(swap)]


def _matches(view: View, hashes: np.ndarray) -> int:
    if int(hashes.sum() >> np.uint64(32)) == view["total"]:
        return len(hashes)
    records = np.unique(hashes[hashes / 2.0**64 <= view["share"]])
    found = int(np.isin(records % np.uint64(view["modulus"]), view["hashes"]).sum())
    # The chance is an estimate, and the populations may differ, so allow twice as much. Repeated
    # records count once, but each repeat was one more try.
    tries, chance = np.count_nonzero(hashes / 2.0**64 <= view["share"]), view["chance"]
    if not found or bdtrc(found - 1, tries, min(2 * chance, 1)) > _FALSE_ALARM:
        return 0
    return max(round((found - tries * chance) / (1 - chance) / view["share"]), 1)
