"""The tasks of a stepdown sweep, and how their replies combine."""

from collections.abc import Iterator, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from distsel._data.matrix import Block, narrow_blocks
from distsel._kernels.marginal.model import OK
from distsel._kernels.resampling import records as kernels
from distsel._kernels.resampling.records import TIE, Records
from distsel._stepdown.plan import Plan, Test
from distsel._stepdown.rules import Rule
from distsel._stepdown.schemes import Draw
from distsel._stepdown.statistic import Features, Resampled

RESAMPLE_BYTES = 128 << 20

_SLICE_BYTES = 16 << 20  # of features, in float64
_PRODUCT = (512, 512)  # features × resamples that are computed at once, and stay in the cache
_RANK_BYTES = 32 << 20
_MOST_REDONE = 0.04


class Partial(NamedTuple):
    """What some features give for one range of resamples. Checkpoints hold these."""

    positions: np.ndarray
    statistic: np.ndarray
    strength: np.ndarray  # as the records know it; NaN for an untested feature
    status: np.ndarray
    filled: np.ndarray
    own: np.ndarray  # resamples that reach the feature's statistic
    records: Records
    pooled: np.ndarray | int = 0  # the statistics between the plan's thresholds


class Counts(NamedTuple):
    """What all features, in their order, give for some resamples."""

    statistic: np.ndarray
    strength: np.ndarray
    status: np.ndarray
    filled: np.ndarray
    own: np.ndarray
    stepdown: np.ndarray  # resamples in which this feature or a weaker one reaches its strength
    maxima: np.ndarray  # one per resample
    pooled: np.ndarray | int


def _no_records(resamples: int) -> Records:
    return Records(np.zeros(resamples + 1, np.int64), np.empty(0), np.empty(0))


def _merged(records: Sequence[Records], depth: int) -> Records:
    return reduce(lambda a, b: kernels.merge_records(a, b, depth), records)


def _side_by_side(parts: list[Records]) -> Records:
    """The records of consecutive ranges of resamples."""
    sizes = np.concatenate([[0], *(np.diff(part.offsets) for part in parts)])
    return Records(np.cumsum(sizes), *(np.concatenate([p[k] for p in parts]) for k in (1, 2)))


def _parts(test: Test, batch: range, rough: bool) -> list[Resampled]:
    (table, is_index), width = test.scheme.draw(batch), _PRODUCT[1]
    starts = range(0, len(batch), width)
    return [Resampled(Draw(table[start : start + width], is_index), rough) for start in starts]


def _row(
    test: Test, positions: np.ndarray, features: Features, strength: np.ndarray
) -> list[np.ndarray]:
    """The first fields of a `Partial`."""
    shown = test.statistic.shown(features.observed) if features.shown is None else features.shown
    return [positions + test.offset, shown, strength, features.status, features.filled]


def _partial(rows: list[list[np.ndarray]], records: Records, pooled: np.ndarray | int) -> Partial:
    return Partial._make([*map(np.concatenate, zip(*rows, strict=True)), records, pooled])


class _MaxWalk:
    """Finds the records of one range of resamples, for any number of sets of features."""

    def __init__(self, plan: Plan, batch: range) -> None:
        self.plan, self.records = plan, _no_records(len(batch))
        self.pooled = np.zeros(len(plan.thresholds.values) if plan.thresholds else 0, np.int64)

    def add(
        self, features: Features, order: np.ndarray, strength: np.ndarray, parts: list[Resampled]
    ) -> np.ndarray:
        """Take in the features `order`, of ascending `strength`. Returns their own counts."""
        counts, plan, height = np.zeros(len(order), np.int64), self.plan, _PRODUCT[0]
        running = [np.full((len(part.draw.table), plan.rule.depth), -np.inf) for part in parts]
        for start in range(0, len(order), height):
            rows, found = slice(start, start + height), []
            resample = features.rows(order[rows])
            for part, largest in zip(parts, running, strict=True):
                values, margin, *exact = resample(part)
                if plan.sign < 0:
                    values, exact[2] = -values, -exact[2]
                records, redone = kernels.find_records(
                    values, margin, not plan.sign, *exact, strength[rows], largest, counts[rows]
                )
                found.append(records)
                part.rough &= redone <= _MOST_REDONE * values.size  # discrete data tie all the time
                if plan.thresholds:
                    plan.thresholds.tally(values, not plan.sign, self.pooled)
            self.records = _merged([self.records, _side_by_side(found)], plan.rule.depth)
        return counts


def max_t(blocks: Iterator[Block], plan: Plan, batch: range) -> Partial:
    walk, rows = _MaxWalk(plan, batch), []
    drawn = [_parts(test, batch, plan.thresholds is None) for test in plan.tests]
    for positions, values in narrow_blocks(blocks, _SLICE_BYTES):
        for test, parts in zip(plan.tests, drawn, strict=True):
            features = test.statistic.features(values)
            strength, own = plan.strength_of(features), np.zeros(len(positions), np.int64)
            order = np.argsort(strength)[: np.count_nonzero(features.status == OK)]
            own[order] = walk.add(features, order, strength[order], parts)
            rows.append([*_row(test, positions, features, strength), own])
    return _partial(rows, walk.records, walk.pooled if plan.thresholds else 0)


def own_counts(blocks: Iterator[Block], plan: Plan, batch: range) -> list[tuple[np.ndarray, Any]]:
    """Only how many resamples reach each feature's own statistic, for a plan of one test."""
    (test,), found = plan.tests, []
    ranges = [batch[start : start + _PRODUCT[1]] for start in range(0, len(batch), _PRODUCT[1])]
    for positions, values in narrow_blocks(blocks, _SLICE_BYTES, _PRODUCT[1]):
        parts = (Resampled(test.scheme.draw(own)) for own in ranges)
        features = test.statistic.features(values)
        resample, least = features.rows(np.arange(len(positions))), plan.strength_of(features) - TIE
        reached = (plan.strength(resample(part).values) >= least[:, None] for part in parts)
        found.append((positions, np.sum([each.sum(axis=1) for each in reached], axis=0)))
    return found


def min_p(blocks: Iterator[Block], plan: Plan, _: None) -> Partial:
    """A feature's p-values need all its resamples at once, so these tasks split by block alone."""
    count, extra, depth = plan.resamples, not plan.exact, plan.rule.depth
    step = max(RESAMPLE_BYTES // (12 * plan.samples * len(plan.tests)), 1)
    batches = [range(start, min(start + step, count)) for start in range(0, count, step)]
    kept = [_parts(test, batches[0], False) for test in plan.tests]
    records, rows = _no_records(count + extra), []
    for positions, values in narrow_blocks(blocks, _RANK_BYTES, count):
        for test, first in zip(plan.tests, kept, strict=True):
            features = test.statistic.features(values)
            usable = np.flatnonzero(features.status == OK)
            resample, observed = features.rows(usable), features.observed[usable, None]
            parts = (p for b in batches for p in (_parts(test, b, False) if b.start else first))
            # Among random resamples, the observed labelling is ranked too.
            null = [resample(p).values for p in parts] if len(usable) else [np.empty((0, count))]
            ranked = plan.strength(np.hstack([*null, observed[:, :extra]]))
            counts = np.count_nonzero(ranked >= plan.strength(observed) - TIE, axis=1)
            order = np.argsort(-counts)
            found = kernels.find_rank_records(ranked, np.sort(ranked), order, counts, depth)
            records = _merged([records, found], depth)
            strength, own = np.full(len(positions), np.nan), np.zeros(len(positions), np.int64)
            strength[usable], own[usable] = -counts, counts - extra
            rows.append([*_row(test, positions, features, strength), own])
    end = records.offsets[count]  # the driver counts the observed labelling
    records = Records(records.offsets[: count + 1], records.observed[:end], records.resampled[:end])
    return _partial(rows, records, 0)


def merge_partials(depth: int, parts: Sequence[Partial]) -> Partial:
    records = _merged([part.records for part in parts], depth)
    return _partial([list(part[:6]) for part in parts], records, sum(p.pooled for p in parts))


def count(rule: Rule, whole: Partial) -> Counts:
    back = np.argsort(whole.positions, kind="stable")
    statistic, strength, status, filled, own = (column[back] for column in whole[1:6])
    stepdown, maxima = (
        np.zeros(len(back), np.int64),
        np.full(len(whole.records.offsets) - 1, np.nan),
    )
    if len(order := np.argsort(strength)[: np.count_nonzero(status == OK)]):
        depths = rule.depths(len(order))[::-1].copy()
        stepdown[order], maxima = kernels.count_records(whole.records, strength[order], depths)
    return Counts(statistic, strength, status, filled, own, stepdown, maxima, whole.pooled)


def add_counts(parts: Sequence[Counts]) -> Counts:
    return parts[0]._replace(
        own=np.sum([part.own for part in parts], axis=0),
        stepdown=np.sum([part.stepdown for part in parts], axis=0),
        maxima=np.concatenate([part.maxima for part in parts]),
        pooled=sum(part.pooled for part in parts),
    )
