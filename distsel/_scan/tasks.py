"""The task of a scan: test some blocks of variants by their scores, and refit the strongest."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from distsel._data.calls import MISSING_CODE, pack, unpack
from distsel._data.matrix import Block
from distsel._kernels.genotypes.calls import as_calls, count_calls
from distsel._kernels.marginal import linear
from distsel._kernels.marginal import model as m
from distsel._kernels.simd.lanes import WIDTH
from distsel._scan.filters import LOW_QUALITY, Filters
from distsel._scan.ploidy import Alleles, Ploidy
from distsel._scan.sums import GENOTYPE_CODES, CallSums, DosageSums, Scores
from distsel._scan.tails import Refinement, Tests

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
    corrected: np.ndarray
    info: np.ndarray  # the estimated imputation quality of dosages

    @classmethod
    def blank(
        cls, positions: np.ndarray, called: np.ndarray, alleles: Alleles, status: np.ndarray
    ) -> "Tested":
        coef, se, z, info = np.full((4, len(positions)), np.nan)
        n, corrected = called.astype(np.int32), np.zeros(len(positions), bool)
        return cls(positions, alleles.frequency, n, coef, se, z, status, corrected, info)


class Reply(NamedTuple):
    tested: Tested
    exact: np.ndarray  # the positions of the variants that were fitted exactly,
    fits: np.ndarray  # and the kernels' rows for them, and then Firth's coef and se if needed


@dataclass(frozen=True)
class Plan:
    samples: int  # in the study
    cases: int  # complete ones
    filters: Filters
    ploidy: Ploidy | None
    calls: CallSums
    dosages: DosageSums | None  # None if the blocks come packed
    ratio: float
    refinement: Refinement
    refit: float  # the |z| from which to refit
    fit: Callable[[np.ndarray], np.ndarray]
    estimates_info: bool


class _Scanner:
    def __init__(self, plan: Plan) -> None:
        self.plan = replace(plan, calls=plan.calls.aligned(), refinement=plan.refinement.aligned())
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
        alleles = Alleles.diploid(plan.cases, called, genotypes @ np.arange(3))
        if plan.ploidy:
            plan.ploidy.count_calls(alleles, positions, packed)
        status = plan.filters.status(alleles, genotypes.max(axis=1) < called)
        chosen = np.flatnonzero(status == m.OK)
        tests = self._score_tests(plan.calls.scores(packed, chosen, counts))
        plan.refinement.refine_calls(tests, packed, chosen, counts)
        out = Tested.blank(positions, called, alleles, status)
        self._finish(out, chosen, tests, lambda rows: unpack(packed[rows], plan.samples))

    def _add_dosages(self, positions: np.ndarray, values: np.ndarray) -> None:
        plan = self.plan
        assert plan.dosages is not None
        terms, scores = plan.dosages.terms(values)
        called, mean, low, high, squares = terms[: linear.SQUARES + 1]
        with np.errstate(all="ignore"):
            alleles = Alleles.diploid(plan.cases, called, mean * called)
            if plan.ploidy:
                plan.ploidy.count_dosages(alleles, positions, values)
            status = plan.filters.status(alleles, high > low)
            out = Tested.blank(positions, called, alleles, status)
            out.info[:] = squares / alleles.variance / (out.frequency * (1 - out.frequency))
        if plan.estimates_info:  # as MaCH's r²
            status[(status == m.OK) & (out.info < plan.filters.min_info)] = LOW_QUALITY
        status[(low < -_SLACK) | (high > 2 + _SLACK)] = m.INVALID
        chosen = np.flatnonzero(status == m.OK)
        tests = self._score_tests(Scores._make(s[chosen] for s in scores))
        plan.refinement.refine_dosages(tests)
        self._finish(out, chosen, tests, lambda rows: values[:, rows])

    def _score_tests(self, scores: Scores) -> Tests:
        doubtful = ~(scores.variance > _NEARLY_COLLINEAR * scores.crude) | (scores.crude < 1e-9)
        variance = np.where(doubtful, 1.0, scores.variance * self.plan.ratio)
        coef, se = self.plan.refinement.one_step(scores.score, variance)
        status, corrected = np.full(len(se), m.OK, np.int8), np.zeros(len(se), bool)
        share = variance / np.maximum(scores.crude, 1e-9)
        return Tests(
            coef, se, coef / se, status, corrected, doubtful, corrected.copy(), variance, share
        )

    def _finish(
        self,
        out: Tested,
        chosen: np.ndarray,
        tests: Tests,
        columns: Callable[[np.ndarray], np.ndarray],
    ) -> None:
        """Exact fits wait until they fill a tile."""
        strong = np.abs(tests.z) >= self.plan.refit
        tests.z[tests.exact & ~strong] = np.nan  # so that the driver takes the exact fit's
        for name in ("coef", "se", "z", "status", "corrected"):
            getattr(out, name)[chosen] = getattr(tests, name)
        self.parts.append(out)
        rows = chosen[tests.exact | tests.rough | strong]
        step = max(2**22 // self.plan.samples // WIDTH, 1) * WIDTH
        for start in range(0, len(rows), step):
            some = rows[start : start + step]
            self.waiting.append(Block(out.positions[some], columns(some)))
            if sum(len(block.positions) for block in self.waiting) >= WIDTH:
                self._fit_waiting()

    def _fit_waiting(self) -> None:
        positions, parts = zip(*self.waiting, strict=True)
        fits = self.plan.fit(values := np.vstack([part.T for part in parts]).T)
        finite, monotone = np.full((2, fits.shape[1]), np.nan), fits[m.STATUS] == m.INFINITE
        if monotone.any():
            finite[:, monotone] = self.plan.refinement.finite_estimates(values[:, monotone])
        self.exact.append((np.concatenate(positions), np.vstack([fits, finite])))
        self.waiting = []

    def reply(self) -> Reply:
        if self.waiting:
            self._fit_waiting()
        exact = [np.hstack(part) for part in zip(*self.exact, strict=True)]
        tested = Tested._make(map(np.concatenate, zip(*self.parts, strict=True)))
        return Reply(tested, *(exact or (np.empty(0, np.intp), np.empty(0))))


def scan_blocks(blocks: Iterator[Block], plan: Plan, _: None) -> Reply:
    scanner = _Scanner(plan)
    for positions, values in blocks:
        if plan.dosages is None:
            scanner.add_calls(positions, np.ascontiguousarray(values.T))
        else:
            scanner.add_dense(positions, values)
    return scanner.reply()
