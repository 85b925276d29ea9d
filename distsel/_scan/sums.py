"""The sums behind a score test, from packed calls or from dosages."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from distsel._design.design import Design
from distsel._kernels.fitting.columns import slots_of
from distsel._kernels.genotypes.calls import RUN, between_strata, bit_order, sum_by_call
from distsel._kernels.marginal import linear
from distsel._kernels.simd.integers import ROW
from distsel._kernels.simd.tiles import viewed
from distsel._scan.null import EXPLAINED, RESIDUAL, WEIGHT

GENOTYPE_CODES = [3, 2, 0]  # of none, one and two effect alleles


class Scores(NamedTuple):
    score: np.ndarray
    variance: np.ndarray
    crude: np.ndarray  # the variance with no covariates or strata

    @classmethod
    def of(
        cls, products: np.ndarray, squares: np.ndarray, between: np.ndarray | None, weight: float
    ) -> "Scores":
        """From the products with the columns, (k, variants), Σwx², and the strata's term."""
        explained = np.einsum("kj,kj->j", products[EXPLAINED:], products[EXPLAINED:])
        crude = squares - products[WEIGHT] ** 2 / weight
        within = crude if between is None else squares - between
        return cls(products[RESIDUAL], within - explained, crude)


def _in_bit_order(design: Design, values: np.ndarray) -> np.ndarray:
    """Values of the complete cases, with zeros for all other bits."""
    order = bit_order(design.matrix.shape[0])
    spread = np.zeros((len(order), *values.shape[1:]), values.dtype)
    spread[np.argsort(order)[design.rows]] = values
    return spread


def sample_bits(design: Design, chosen: np.ndarray) -> np.ndarray:
    """A mask of the complete cases, as the kernels take it."""
    return np.packbits(_in_bit_order(design, chosen), bitorder="little").view(np.uint64).copy()


@dataclass(frozen=True)
class Table:
    """Columns in fixed point, with about six digits."""

    included: np.ndarray  # a bit for each sample
    rows: np.ndarray  # (panels, bits, ROW)
    totals: np.ndarray
    units: np.ndarray

    @classmethod
    def of(cls, design: Design, columns: np.ndarray) -> "Table":
        n, k = columns.shape
        # The largest values of a column, wherever they stand, must add up within an int32.
        largest = [np.partition(abs(c), max(n - RUN, 0))[-RUN:].sum() for c in columns.T]
        units = np.maximum(largest, 1e-100) / (2**31 - RUN)
        integers = np.zeros((n, -(-k // ROW) * ROW), np.int32)
        integers[:, :k] = np.rint(columns / units)
        rows = _in_bit_order(design, integers).reshape(-1, integers.shape[1] // ROW, ROW)
        totals = integers.sum(axis=0, dtype=np.int64).reshape(-1, ROW)
        return cls(sample_bits(design, np.ones(n, bool)), rows.transpose(1, 0, 2), totals, units)

    def aligned(self) -> "Table":
        """With each row in one cache line, which no pickle or allocator promises."""
        raw = np.empty(self.rows.size + ROW, np.int32)
        rows = raw[-raw.ctypes.data % 64 // 4 :][: self.rows.size].reshape(self.rows.shape)
        rows[:] = self.rows
        return replace(self, included=self.included.copy(), rows=rows, totals=self.totals.copy())

    def sums(self, packed: np.ndarray, chosen: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """(chosen, codes, columns)."""
        sums = sum_by_call(packed, chosen, counts, self.included, self.rows, self.totals)
        return sums.reshape(len(chosen), 4, self.totals.size)[..., : len(self.units)] * self.units


@dataclass(frozen=True)
class CallSums:
    table: Table
    strata: tuple[np.ndarray, ...] | None  # each bit's stratum and weight, and the strata's totals

    @classmethod
    def of(cls, design: Design, columns: np.ndarray) -> "CallSums":
        weights, strata = columns[:, WEIGHT], None
        if design.strata.any():
            codes = _in_bit_order(design, design.strata.astype(np.uint32))
            strata = (codes, _in_bit_order(design, weights), np.bincount(design.strata, weights))
        return cls(Table.of(design, columns), strata)

    def aligned(self) -> "CallSums":
        return replace(self, table=self.table.aligned())

    def scores(self, packed: np.ndarray, chosen: np.ndarray, counts: np.ndarray) -> Scores:
        called = counts[chosen][:, GENOTYPE_CODES]
        values = np.zeros((len(chosen), 4))  # centred, so that a missing call is zero
        values[:, GENOTYPE_CODES] = np.arange(3) - (called @ np.arange(3) / called.sum(1))[:, None]
        sums, between = self.table.sums(packed, chosen, counts), None
        if self.strata is not None:
            included = self.table.included
            between = between_strata(packed, chosen, counts, values, included, *self.strata)
        products = np.einsum("jc,jck->kj", values, sums)
        squares = np.einsum("jc,jc->j", values**2, sums[..., WEIGHT])
        weight = self.table.totals[0, WEIGHT] * self.table.units[WEIGHT]
        return Scores.of(products, squares, between, weight)


@dataclass(frozen=True)
class DosageSums:
    slots: np.ndarray
    stops: np.ndarray
    columns: np.ndarray

    @classmethod
    def of(cls, design: Design, columns: np.ndarray) -> "DosageSums":
        order = np.argsort(design.strata, kind="stable")
        slots = slots_of(design.rows[order], design.matrix.shape[0])
        return cls(slots, np.cumsum(np.bincount(design.strata)), columns[order])

    def terms(self, dosages: np.ndarray) -> tuple[np.ndarray, Scores]:
        """The rows of `linear_terms`, and the scores."""
        weights = self.columns[:, WEIGHT].copy()
        with viewed(dosages) as block:
            terms = linear.linear_terms(
                block, dosages.shape[1], self.slots, self.stops, weights, self.columns
            )
        with np.errstate(all="ignore"):  # a variant with infinite values gets a status
            sums = (terms[linear.PRODUCTS :], terms[linear.WEIGHTED], terms[linear.BETWEEN])
            return terms, Scores.of(*sums, weights.sum())
