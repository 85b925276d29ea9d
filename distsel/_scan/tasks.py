"""The task of a scan: test some blocks of variants by their scores, and refit the strongest."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from distsel._data.calls import MISSING_CODE, pack, unpack
from distsel._data.matrix import Block
from distsel._kernels.genotypes.calls import as_calls, count_calls
from distsel._kernels.genotypes.tails import EVENTS, genotype_tails
from distsel._kernels.marginal import linear
from distsel._kernels.marginal import model as m
from distsel._kernels.simd.lanes import WIDTH
from distsel._marginal.tails import one_sided, two_sided
from distsel._scan.filters import LOW_QUALITY, Filters
from distsel._scan.sums import GENOTYPE_CODES, CallSums, DosageSums, Scores, Table

_TAIL = 2.0  # the |z| beyond which the score's normal law is not trusted
# A score's skewness is about 1/√variance. At p = 1e-4 it shifts each tail by 10/√variance, in
# opposite directions. `genotype_tails` knows nothing of covariates and strata, so it cannot remove
# much skewness if they explain much of the variant.
_NEARLY_NORMAL, _VERY_SKEWED, _MUCH_EXPLAINED = 2000, 100, 0.2
_NEARLY_COLLINEAR = 0.05  # a share of the variance at which its approximations matter
_SLACK = 0.01  # of dosages beyond 0 and 2, from rounding


class Tested(NamedTuple):
    """Some variants' results. Checkpoints hold these fields."""

    positions: np.ndarray
    frequency: np.ndarray
    n: np.ndarray
    coef: np.ndarray
    se: np.ndarray
    z: np.ndarray
    status: np.ndarray

    @classmethod
    def blank(
        cls, positions: np.ndarray, called: np.ndarray, alleles: np.ndarray, status: np.ndarray
    ) -> "Tested":
        frequency = np.divide(alleles, 2 * called, out=called * np.nan, where=called > 0)
        coef, se, z = np.full((3, len(positions)), np.nan)
        return cls(positions, frequency, called.astype(np.int32), coef, se, z, status)


class Reply(NamedTuple):
    tested: Tested
    exact: np.ndarray  # the positions of the variants that were fitted exactly,
    fits: np.ndarray  # and the kernels' rows for them


class Tail(NamedTuple):
    table: Table
    eta: np.ndarray
    cox: bool
    scale: float


@dataclass(frozen=True)
class Plan:
    samples: int  # in the study
    cases: int  # complete ones
    filters: Filters
    calls: CallSums
    dosages: DosageSums | None  # None if the blocks come packed
    ratio: float
    tail: Tail | None  # None for least squares,
    residuals: tuple[float, int, float]  # which needs the null RSS, the df and the outcome's unit
    refit: float  # the |z| from which to refit
    fit: Callable[[np.ndarray], np.ndarray]
    estimates_info: bool


class _Scanner:
    def __init__(self, plan: Plan) -> None:
        tail = plan.tail and plan.tail._replace(table=plan.tail.table.aligned())
        self.plan = replace(plan, calls=plan.calls.aligned(), tail=tail)
        self.parts: list[Tested] = []
        self.waiting: list[Block] = []
        self.exact: list[tuple[np.ndarray, np.ndarray]] = []

    def add_dense(self, positions: np.ndarray, values: np.ndarray) -> None:
        """Variants that hold only calls are packed, so every format gives them the same numbers."""
        rows = np.ascontiguousarray(values.T, np.float32)
        counts = np.empty(rows.shape, np.int8)
        whole = as_calls(rows, counts)
        if whole.any():
            self.add_calls(positions[whole], pack(counts if whole.all() else counts[whole]))
        if not whole.all():
            self._add_dosages(positions[~whole], values[:, ~whole] if whole.any() else values)

    def add_calls(self, positions: np.ndarray, packed: np.ndarray) -> None:
        plan = self.plan
        counts = count_calls(packed, plan.calls.table.included)
        genotypes, called = counts[:, GENOTYPE_CODES], plan.cases - counts[:, MISSING_CODE]
        alleles = genotypes @ np.arange(3)
        status = plan.filters.status(plan.cases, called, alleles, genotypes.max(axis=1) < called)
        out, chosen = (
            Tested.blank(positions, called, alleles, status),
            np.flatnonzero(status == m.OK),
        )
        scores = plan.calls.scores(packed, chosen, counts)
        variance, doubtful = self._test(out, chosen, scores)
        if plan.tail:
            far = np.abs(out.z[chosen]) > _TAIL
            share = variance / np.maximum(scores.crude, 1e-9)
            doubtful |= far & (variance < _VERY_SKEWED) & (share < 1 - _MUCH_EXPLAINED)
            far &= ~doubtful
            sums = plan.tail.table.sums(packed, chosen[far], counts)[:, GENOTYPE_CODES]
            doubtful[far] = ~_correct(plan.tail, out, chosen[far], sums, genotypes, share[far])
        self._finish(out, chosen[doubtful], lambda rows: unpack(packed[rows], plan.samples))

    def _add_dosages(self, positions: np.ndarray, values: np.ndarray) -> None:
        plan = self.plan
        assert plan.dosages is not None
        terms, scores = plan.dosages.terms(values)
        called, mean, low, high, squares = terms[: linear.SQUARES + 1]
        with np.errstate(all="ignore"):
            status = plan.filters.status(plan.cases, called, mean * called, high > low)
            info = squares / called / (mean * (1 - mean / 2))  # MaCH's r²
            out = Tested.blank(positions, called, mean * called, status)
        if plan.estimates_info:
            status[(status == m.OK) & (info < plan.filters.min_info)] = LOW_QUALITY
        status[(low < -_SLACK) | (high > 2 + _SLACK)] = m.INVALID
        chosen = np.flatnonzero(status == m.OK)
        variance, doubtful = self._test(out, chosen, Scores._make(s[chosen] for s in scores))
        if plan.tail:
            doubtful |= (np.abs(out.z[chosen]) > _TAIL) & (variance < _NEARLY_NORMAL)
        self._finish(out, chosen[doubtful], lambda rows: values[:, rows])

    def _test(self, out: Tested, chosen: np.ndarray, scores: Scores) -> tuple[np.ndarray, ...]:
        """Fill in one Newton step. Returns the variances, and which of them are in doubt."""
        doubtful = ~(scores.variance > _NEARLY_COLLINEAR * scores.crude) | (scores.crude < 1e-9)
        variance = np.where(doubtful, 1.0, scores.variance * self.plan.ratio)
        coef, se = scores.score / variance, variance**-0.5
        if self.plan.tail is None:
            rss, df, unit = self.plan.residuals
            left = np.maximum(rss - scores.score * coef, 1e-12 * rss)
            coef, se = unit * coef, unit * se * np.sqrt(left / df)
        out.coef[chosen], out.se[chosen], out.z[chosen] = coef, se, coef / se
        return variance, doubtful

    def _finish(
        self, out: Tested, doubtful: np.ndarray, columns: Callable[[np.ndarray], np.ndarray]
    ) -> None:
        """Exact fits wait until they fill a tile."""
        self.parts.append(out)
        rows = np.union1d(doubtful, np.flatnonzero(np.abs(out.z) >= self.plan.refit))
        step = max(2**22 // self.plan.samples // WIDTH, 1) * WIDTH
        for start in range(0, len(rows), step):
            some = rows[start : start + step]
            self.waiting.append(Block(out.positions[some], columns(some)))
            if sum(len(block.positions) for block in self.waiting) >= WIDTH:
                self._fit_waiting()

    def _fit_waiting(self) -> None:
        positions, values = zip(*self.waiting, strict=True)
        fits = self.plan.fit(np.vstack([part.T for part in values]).T)
        self.exact.append((np.concatenate(positions), fits))
        self.waiting = []

    def reply(self) -> Reply:
        if self.waiting:
            self._fit_waiting()
        exact = [np.hstack(part) for part in zip(*self.exact, strict=True)]
        tested = Tested._make(map(np.concatenate, zip(*self.parts, strict=True)))
        return Reply(tested, *(exact or (np.empty(0, np.intp), np.empty(0))))


def _correct(
    tail: Tail,
    out: Tested,
    rows: np.ndarray,
    sums: np.ndarray,
    genotypes: np.ndarray,
    share: np.ndarray,
) -> np.ndarray:
    """Put r* in place of the scores' z. `share` is their variance over that of its crude model.
    Returns where that succeeded.
    """
    sums = np.ascontiguousarray(sums)
    sums[..., EVENTS] = np.rint(sums[..., EVENTS])
    fits = genotype_tails(sums, np.ascontiguousarray(genotypes[rows]), tail.eta, tail.cox)
    fits[m.ROOT] /= np.sqrt(share)
    z = two_sided(one_sided(fits) / tail.scale, fits[m.TAIL_LIMIT])
    done = (fits[m.STATUS] != m.NOT_CONVERGED) & (z * out.z[rows] > 0)
    coef = np.where(fits[m.STATUS] == m.OK, fits[m.COEF] / share, out.coef[rows])
    rows, coef, z = rows[done], coef[done], z[done]
    out.coef[rows], out.se[rows], out.z[rows] = coef, coef / z, z
    return done


def scan_blocks(blocks: Iterator[Block], plan: Plan, _: None) -> Reply:
    scanner = _Scanner(plan)
    for positions, values in blocks:
        if plan.dosages is None:
            scanner.add_calls(positions, np.ascontiguousarray(values.T))
        else:
            scanner.add_dense(positions, values)
    return scanner.reply()
