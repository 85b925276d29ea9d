"""The scan driver."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from distsel._data.calls import CallSource, PackedBytes
from distsel._data.matrix import Matrix
from distsel._data.study import as_study
from distsel._design.capabilities import SCANNED, Capabilities
from distsel._design.columns import resolve
from distsel._design.design import Design, prepare
from distsel._design.null import check_offset
from distsel._design.record import Source
from distsel._design.status import status_column, tested_features
from distsel._engine.checkpoint import Checkpoint, open_checkpoint
from distsel._engine.sweep import Sweeper
from distsel._kernels.marginal import model as m
from distsel._marginal.choice import marginal_test
from distsel._marginal.tails import null_tails
from distsel._marginal.tests import MarginalTest
from distsel._outcomes.base import Outcome, numbers
from distsel._outcomes.codes import warn_of_codes
from distsel._outcomes.glm import POISSON
from distsel._scan.filters import LOW_QUALITY, RARE, STATUS_NAMES, Filters
from distsel._scan.null import RESIDUAL, WEIGHT, score_columns, tail_columns
from distsel._scan.offsets import offset_columns, offset_option, variants_by_offset
from distsel._scan.result import Scan
from distsel._scan.sums import CallSums, DosageSums, Table
from distsel._scan.tasks import Plan, Reply, Tail, Tested, scan_blocks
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
        missing calls, or a lower imputation quality.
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
        check_offset(design, values, role, study.samples.index)
    groups = variants_by_offset(list(offsets), design.annotations)
    identity = design.identity(scan=filters, refit=refit, groups=groups, offsets=offsets)
    identity |= {"data": _as_swept(design.matrix), "annotations": "info" in design.annotations}
    saved = open_checkpoint(checkpoint, Reply, Tested, **identity) if checkpoint else None

    out = _Columns(len(design.features))
    for k, (role, positions) in enumerate(groups.items()):
        matrix = design.matrix if positions is None else design.matrix.select(positions)
        with collected(when=k > 0):  # each null model would give the same warnings
            own = replace(design, matrix=matrix, offset=offsets.get(role))
            df = _scan_group(own, filters, refit, client, saved and saved.part(k), out, positions)

    table = _table(design, out, filters, threshold)
    names = [Source.of(study, role, given[role], c).option(study) for role, c in columns.items()]
    options = design.options | {"offset": offset_option(offset, names)}
    options |= filters._asdict() | {"refit": refit, "threshold": threshold}
    result = Scan(table=table, _record=design.record, _df=df, options=options, notes=design.notes)
    result._genotypes = (design.matrix, design.rows)
    return result


class _Columns:
    def __init__(self, count: int) -> None:
        self.frequency, self.coef, self.se, self.z, self.p = (np.empty(count) for _ in range(5))
        self.n, self.status = np.empty(count, np.int64), np.empty(count, np.int8)
        self.refitted = np.zeros(count, bool)


def _as_swept(matrix: Matrix) -> Matrix:
    if not isinstance(matrix.source, CallSource):
        return matrix
    packed = PackedBytes(matrix.source)
    packed.block_size *= max(4, _LEAST_BLOCK // packed.block_size)
    return Matrix(packed, matrix.columns)


def _plan(design: Design, test: MarginalTest, filters: Filters, refit: float) -> Plan:
    null, tail = test.null, None
    columns, ratio = score_columns(design, null)
    df = max(len(design.rows) - len(null.model.start), 1)
    if not design.family.least_squares:
        sums, eta = tail_columns(design, null, null_tails(design, null), columns[:, WEIGHT])
        tail = Tail(Table.of(design, sums), eta, design.family.has_baseline, test.widening)
    packed = isinstance(design.matrix.source, CallSource)
    return Plan(
        samples=design.matrix.shape[0],
        cases=len(design.rows),
        filters=filters,
        calls=CallSums.of(design, columns),
        dosages=None if packed else DosageSums.of(design, columns),
        ratio=ratio,
        tail=tail,
        residuals=(float(np.sum(columns[:, RESIDUAL] ** 2)), df, null.unit),
        refit=abs(ndtri(refit / 2) if tail else stdtrit(df, refit / 2)),
        fit=test.fit,
        estimates_info="info" not in design.annotations,
    )


def _scan_group(
    design: Design,
    filters: Filters,
    refit: float,
    client: Any,
    checkpoint: Checkpoint | None,
    out: _Columns,
    positions: np.ndarray | None,
) -> int | None:
    """Scan the variants that share a null model, into `out`. Returns the df of a t-test."""
    test = marginal_test(design)
    plan = _plan(design, test, filters, refit)
    df = None if plan.tail else plan.residuals[1]
    sweeper = Sweeper(_as_swept(design.matrix), client, "Scanning", checkpoint)
    exact = []

    def take(reply: Reply) -> None:
        if len(reply.exact):
            exact.append((reply.exact, reply.fits))
        at, *values = reply.tested
        at = at if positions is None else positions[at]
        out.frequency[at], out.n[at], out.coef[at], out.se[at], out.z[at], out.status[at] = values
        out.p[at] = 2 * (ndtr(-abs(out.z[at])) if df is None else stdtr(df, -abs(out.z[at])))

    sweeper.stream(scan_blocks, plan, take, nanoseconds=4 if plan.dosages else 2)
    if exact:
        at, fits = (np.hstack(part) for part in zip(*exact, strict=True))
        at = at if positions is None else positions[at]
        found = test.finish(design, fits)
        out.refitted[at] = (abs(out.z[at]) >= plan.refit) | (found.p < refit)
        out.coef[at], out.se[at], out.z[at], out.p[at], out.status[at] = found[:5]
    return df


def _table(design: Design, out: _Columns, filters: Filters, threshold: float) -> pd.DataFrame:
    if "info" in design.annotations:
        info = pd.to_numeric(design.annotations["info"], errors="coerce").to_numpy(float)
        poor = (info < filters.min_info) & ((out.status == m.OK) | (out.status == m.INFINITE))
        out.status[poor], out.refitted[poor] = LOW_QUALITY, False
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
    known = dict(design.annotations.reindex(columns=_ANNOTATIONS).items())
    known = {name: column.array for name, column in known.items()}
    return pd.DataFrame(known | columns, design.features, copy=False)
