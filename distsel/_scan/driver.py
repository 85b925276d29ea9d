"""The scan driver."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from distsel._data.calls import CallSource, PackedBytes
from distsel._data.matrix import Matrix
from distsel._data.study import as_study
from distsel._design.capabilities import SCANNED, Capabilities
from distsel._design.columns import resolve
from distsel._design.design import Design, prepare
from distsel._design.null import check_offsets
from distsel._design.record import Source
from distsel._design.status import status_column, tested_features
from distsel._engine.checkpoint import open_checkpoint
from distsel._engine.sweep import Sweeper
from distsel._kernels.marginal import model as m
from distsel._kernels.marginal.tails import MATTERS
from distsel._marginal.choice import marginal_test
from distsel._marginal.tests import Estimates, MarginalTest, is_off
from distsel._outcomes.base import Outcome, numbers
from distsel._outcomes.codes import warn_of_codes
from distsel._outcomes.glm import POISSON
from distsel._results.migrations import FORMER_SCANS
from distsel._scan.filters import LOW_QUALITY, RARE, STATUS_NAMES, Filters
from distsel._scan.null import score_columns
from distsel._scan.offsets import offset_columns, offset_option, variants_by_offset
from distsel._scan.ploidy import Ploidy
from distsel._scan.result import Scan
from distsel._scan.sums import CallSums, DosageSums
from distsel._scan.tails import refinement
from distsel._scan.tasks import Plan, Reply, Tested, scan_blocks
from distsel._support.checks import number
from distsel._support.files import PathLike
from distsel._support.messages import DataError, collected

SCAN = Capabilities(
    "scan", SCANNED, ["offset"], advice={POISSON: "For counts, use distsel.screen."}
)

_ANNOTATIONS = ["chromosome", "position", "effect_allele", "other_allele"]
_LEAST_BLOCK = 128  # variants that share one pass over the null model's table


def scan(
    study: Any,
    outcome: Outcome,
    *,
    adjust: Any = None,
    strata: Any = None,
    offset: Any = None,
    min_count: float = 10,
    max_missing: float = 0.1,
    min_info: float = 0.3,
    refit: float = 1e-4,
    threshold: float = 5e-8,
    checkpoint: PathLike | None = None,
    client: Any = None,
) -> Scan:
    """Test every variant against one null model, and fit the strongest exactly, as `screen` does.

    Parameters
    ----------
    study
        Calls or dosages: counts of the effect allele, from 0 to 2.
    outcome
        `Cox`, `Binomial` or `Gaussian`.
    adjust, strata, checkpoint, client
        As in `screen`.
    offset
        A fixed part of the linear predictor, such as a polygenic prediction: a column's name or an
        array. A dict or DataFrame gives one for each chromosome.
    min_count, max_missing, min_info
        Leave out variants with fewer minor alleles among the samples used, a larger share of
        missing calls, or a lower imputation quality. With a sample column `sex`, a man has one
        allele on X and Y, and a woman none on Y.
    refit
        Variants with a p-value below this get the exact fit.
    threshold
        Variants with a p-value of at most this are selected.
    """
    filters = Filters(
        number("min_count", min_count, ends="[)"),
        number("max_missing", max_missing, 0, 1, "[]"),
        number("min_info", min_info, 0, 1, "[]"),
    )
    refit, threshold = (
        number("refit", refit, 0, 1, "[]"),
        number("threshold", threshold, 0, 1, "(]"),
    )
    SCAN.check(study, outcome, offset=offset)
    study, given = as_study(study), offset_columns(offset)
    columns = {role: resolve(study, column, role) for role, column in given.items()}
    design = prepare(study, outcome, adjust, strata, required=given)
    offsets = {role: numbers(column)[design.rows] for role, column in columns.items()}
    for role, values in offsets.items():
        warn_of_codes(columns[role].name, values, design.notes)
    check_offsets(design, offsets, study.samples.index)
    ploidy = Ploidy.of(design, study.samples)
    groups = variants_by_offset(list(offsets), design.annotations)
    identity = design.identity(scan=filters, refit=refit, groups=groups, offsets=offsets)
    identity["options"] |= {"ploidy": ploidy or False}
    identity |= {"data": _as_swept(design.matrix), "annotations": "info" in design.annotations}
    saved = (
        open_checkpoint(checkpoint, Reply, Tested, former=FORMER_SCANS, **identity)
        if checkpoint
        else None
    )

    out = _Columns(len(design.features))
    for k, (role, positions) in enumerate(groups.items()):
        matrix = design.matrix if positions is None else design.matrix.select(positions)
        with collected(when=k > 0):  # each null model would give the same warnings
            own = replace(design, matrix=matrix, offset=offsets.get(role))
            kinds = ploidy and ploidy._replace(kinds=ploidy.kinds[positions].ravel())
            test = marginal_test(own)
            plan = _plan(own, test, filters, kinds, refit)
            sweeper = Sweeper(_as_swept(matrix), client, "Scanning", saved and saved.part(k))
            _scan_group(sweeper, plan, partial(test.finish, own), refit, out, positions)
    design.notes[:] = dict.fromkeys(design.notes)

    table = _table(design, out, filters, threshold)
    names = [Source.of(study, role, given[role], c).option(study) for role, c in columns.items()]
    options = design.options | {"offset": offset_option(offset, names)}
    options |= filters._asdict() | {"refit": refit, "threshold": threshold}
    result = Scan(
        table=table,
        _record=design.record,
        _df=plan.refinement.df,
        options=options,
        notes=design.notes,
    )
    result._genotypes = (design.matrix, design.rows)
    return result


class _Columns:
    def __init__(self, count: int) -> None:
        self.frequency, self.coef, self.se, self.z, self.p = (np.empty(count) for _ in range(5))
        self.n, self.status = np.empty(count, np.int64), np.empty(count, np.int8)
        self.refitted, self.corrected = np.zeros((2, count), bool)
        self.info = np.empty(count)


def _as_swept(matrix: Matrix) -> Matrix:
    if not isinstance(matrix.source, CallSource):
        return matrix
    packed = PackedBytes(matrix.source)
    packed.block_size *= max(4, _LEAST_BLOCK // packed.block_size)
    return Matrix(packed, matrix.columns)


def _plan(
    design: Design, test: MarginalTest, filters: Filters, ploidy: Ploidy | None, refit: float
) -> Plan:
    columns, ratio = score_columns(design, test.null)
    refining, packed = (
        refinement(design, test, columns),
        isinstance(design.matrix.source, CallSource),
    )
    return Plan(
        samples=design.matrix.shape[0],
        cases=len(design.rows),
        filters=filters,
        ploidy=ploidy,
        calls=CallSums.of(design, columns),
        dosages=None if packed else DosageSums.of(design, columns),
        ratio=ratio,
        refinement=refining,
        refit=abs(
            stdtrit(refining.df, refit / 2)
            if refining.df and not test.corrects
            else ndtri(refit / 2)
        ),
        fit=test.fit,
        estimates_info="info" not in design.annotations,
    )


def _scan_group(
    sweeper: Sweeper,
    plan: Plan,
    finish: Callable[[np.ndarray], Estimates],
    refit: float,
    out: _Columns,
    positions: np.ndarray | None,
) -> None:
    """Scan the variants that share a null model, into `out`."""
    exact = []

    def take(reply: Reply) -> None:
        if len(reply.exact):
            exact.append((reply.exact, reply.fits))
        own = reply.tested
        at = own.positions if positions is None else positions[own.positions]
        for name in own._fields[1:]:
            getattr(out, name)[at] = getattr(own, name)
        out.p[at] = plan.refinement.p_values(own.z, own.corrected)
        # As in screening: where a p-value that matters is not Wald's, or there is none of his.
        wald = own.coef / own.se
        rows = np.flatnonzero(np.fmax(abs(wald), abs(own.z)) > MATTERS)
        out.corrected[at[rows]] |= is_off(wald[rows], own.z[rows])

    sweeper.stream(scan_blocks, plan, take, nanoseconds=4 if plan.dosages else 2)
    if exact:
        at, fits = (np.hstack(part) for part in zip(*exact, strict=True))
        at, found = at if positions is None else positions[at], finish(fits[:-2])
        out.refitted[at] = (abs(out.z[at]) >= plan.refit) | (found.p < refit)
        out.coef[at], out.se[at] = np.where(np.isnan(fits[-2:]), found[:2], fits[-2:])
        tested = out.refitted[at] | np.isnan(out.z[at]) | np.isnan(found.p)
        out.status[at], at = found.status, at[tested]
        out.z[at], out.p[at], out.corrected[at] = (
            c[tested] for c in (found.z, found.p, found.corrected)
        )


def _table(design: Design, out: _Columns, filters: Filters, threshold: float) -> pd.DataFrame:
    if "info" in design.annotations:
        out.info = pd.to_numeric(design.annotations["info"], errors="coerce").to_numpy(float)
        poor = (out.info < filters.min_info) & ((out.status == m.OK) | (out.status == m.INFINITE))
        out.status[poor], out.refitted[poor], out.corrected[poor] = LOW_QUALITY, False, False
        out.coef[poor] = out.se[poor] = out.z[poor] = out.p[poor] = np.nan
    if note := filters.note(out.status):
        design.notes.append(note)
    if note and np.isnan(out.p).all():
        raise DataError(f"No variant can be tested. {note} Loosen that filter.")
    if (out.status == m.INVALID).all():
        raise DataError("scan needs allele counts from 0 to 2. For other features, use screen.")
    tested_features(out.status[out.status < RARE], design.notes)
    columns: dict[str, Any] = {"frequency": out.frequency, "n": out.n, "coef": out.coef}
    columns |= {"se": out.se, "z": out.z, "p_value": out.p, "refitted": out.refitted}
    columns |= {"status": status_column(out.status, STATUS_NAMES), "selected": out.p <= threshold}
    columns |= {"corrected": out.corrected, "info": out.info}
    known = dict(design.annotations.reindex(columns=_ANNOTATIONS).items())
    known = {name: column.array for name, column in known.items()}
    return pd.DataFrame(known | columns, design.features, copy=False)
