"""Judge a whole procedure by prediction over repeated random splits."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from distsel._data.study import Study
from distsel._design.capabilities import FITTED, Capabilities, is_several, warn_unused
from distsel._design.columns import stratum_labels
from distsel._design.design import head_count
from distsel._evaluation.control import fit_control
from distsel._evaluation.metrics import binary_brier, other_scores, survival_brier, survival_scores
from distsel._evaluation.replicates import Cases, check_procedure, replicate
from distsel._evaluation.rescoring import Rescoring
from distsel._fitting.studies import each_study
from distsel._outcomes.base import Response, is_name
from distsel._outcomes.family import family_of_kind
from distsel._outcomes.fine_gray import FINE_GRAY
from distsel._plots import evaluation as plots
from distsel._results.base import Result
from distsel._results.curves import survival_curves
from distsel._results.migrations import SCORING, is_outdated_split
from distsel._results.model import Model
from distsel._results.several import SeveralFits
from distsel._support.checks import MOST_REPLICATES, number, whole
from distsel._support.files import PathLike
from distsel._support.messages import DataError, collected, counted, warn

_BRIER_TIMES = 50
EVALUATE = Capabilities("evaluate", [*FITTED, FINE_GRAY], ["cluster"], several=True)


@dataclass(repr=False, eq=False, kw_only=True)
class Evaluation(Result):
    """`table` has a row per split: size and the scores. `errors` says why any row is NaN.

    With several studies the scores are means over the studies, and `by_study` has each one's.
    """

    _kind = "evaluation"

    table: pd.DataFrame
    by_study: pd.DataFrame
    errors: dict[int, str]
    _held_out: pd.DataFrame | None  # the outcome and high, of the first split that worked

    def _headline(self) -> str:
        return (
            f"Evaluated {self.options['procedure']} for {self.options['outcome']} on "
            f"{len(self.table) - len(self.errors):,} of {len(self.table):,} splits."
        )

    def _preview(self, rows: int) -> pd.DataFrame:
        return self.table.agg(["mean", "std", "count"]).T.head(rows)

    def _draw(self, figure: Any) -> None:
        plots.evaluation(figure, self.table, self._held_out)


def evaluate(
    study: Any,
    outcome: Any,
    procedure: Callable[[Any, Any], Any],
    *,
    splits: int = 100,
    test_fraction: float = 0.25,
    seed: int = 0,
    tau: float | list[float] | None = None,
    control: bool = False,
    cluster: Any = None,
    checkpoint: PathLike | None = None,
    client: Any = None,
) -> Evaluation:
    """Run `procedure` on each training set, and score its model on the samples left out.

    Parameters
    ----------
    study, outcome, checkpoint, client
        As in `screen`, or with a list or dict of studies as in `boost`. Each is split by itself.
    procedure
        procedure(training study, outcome) returns a model or, for several studies, the result of
        `boost` or `fit_joint`. All screening and tuning belong inside it.
    splits, test_fraction, seed
        Events or classes are kept in proportion. Split k depends on the seed and k alone.
    tau
        Uno's C counts the events before this time, and the Brier score is the mean over 50 evenly
        spaced times up to it. By default the 90th percentile of each study's follow-up times.
    control
        Also score a lightly penalized model of as many random features, in control_* columns.
        It has the covariates, strata and offset of the procedure's model.
    cluster
        Groups of samples that the splits keep together. For its own folds, give it to the
        procedure too.
    """
    EVALUATE.check(study, outcome, cluster=cluster)
    name, splits = check_procedure(procedure), whole("splits", splits, 1, MOST_REPLICATES)
    share, seed = number("test_fraction", test_fraction, 0, 1), whole("seed", seed, 0)
    notes: list[str] = []
    named = each_study(study, outcome, partial(Cases.of, cluster=cluster), notes)
    cases = list(named.values())
    each = tau if isinstance(tau, list | tuple) and len(tau) == len(cases) else [tau] * len(cases)
    pairs = zip(cases, each, strict=True)
    taus = [_truncation(own, t) for own, t in pairs if own.response.event is not None]
    warn_unused("tau", tau is not None and not taus, "unless the outcome is a survival time")
    if any(own.are_periods for own in cases):
        notes.append("Uno's C and the Brier score need whole follow-ups, not start-stop rows.")
    elif taus:
        notes.append(f"Uno's C is truncated at time {', '.join(f'{t:g}' for t in taus)}.")
    form = dict if isinstance(study, Mapping) else list if is_several(study) else None
    job = _Split(list(named), form, cases, procedure, share, seed, taus, control)
    settings = ("evaluate", share, seed, taus, control, list(named))
    identity = {"data": cases, "procedure": procedure, "options": settings}
    outdated = partial(is_outdated_split, [own.response for own in cases], control)
    saved = None if checkpoint is None else Rescoring(checkpoint, identity, outdated)
    results = replicate(job, splits, "splits", client, saved, notes)
    if saved and saved.outdated:
        notes.append(
            f"The checkpoint's {counted(len(saved.outdated), 'split')} from an earlier release "
            "had other scores, so they were run again."
        )

    done = {k: result.value for k, result in enumerate(results) if result.error is None}
    rows = [
        {"split": k, "study": key} | row
        for k, (_, own, *_) in done.items()
        for key, row in zip(named, own, strict=True)
    ]
    by_study = pd.DataFrame(rows)
    by_study = by_study[sorted(by_study, key=lambda column: column.endswith("brier"))]
    table = by_study.drop(columns="study").groupby("split").mean()
    table["size"] = [size for size, *_ in done.values()]
    table = table.reindex(pd.RangeIndex(splits, name="split"))
    errors = {k: result.error for k, result in enumerate(results) if result.error}
    options = {"outcome": repr(cases[0].outcome), "procedure": name, "splits": splits, "seed": seed}
    options |= {"test_fraction": share, "tau": taus[0] if len(taus) == 1 else taus or None}
    options |= {
        "control": control,
        "cluster": cluster if cluster is None or is_name(cluster) else "<cluster>",
    }
    if taus:
        ends = [float(_brier_times(own, t)[-1]) for own, t in zip(cases, taus, strict=False)]
        options |= {"brier_times": _BRIER_TIMES, "brier_until": ends if ends[1:] else ends[0]}
    options |= head_count([own.response for own in cases])
    held_out = next(iter(done.values()))[2]
    return Evaluation(
        table=table,
        by_study=by_study,
        errors=errors,
        _held_out=held_out,
        options=options,
        notes=notes,
    )


def _truncation(cases: Cases, tau: Any) -> float:
    return float(np.quantile(cases.response.times, 0.9)) if tau is None else number("tau", tau)


def _brier_times(cases: Cases, tau: float) -> np.ndarray:
    end = min(tau, cases.response.times.max())
    if cases.response.family.log_time:  # exp(log t) may fall just short of the deaths at t
        end = float(f"{end:.12g}")
    entry = cases.response.entry
    return np.linspace(
        0 if entry is None else min(max(entry.min(), 0), end), end, _BRIER_TIMES + 1
    )[1:]


@dataclass(frozen=True)
class _Split:
    names: list[Any]
    form: type | None  # of the studies as the procedure expects them
    cases: list[Cases]
    procedure: Callable[[Any, Any], Any]
    share: float
    seed: int
    taus: list[float]
    control: bool

    def _pack(self, values: Any) -> Any:
        if self.form is dict:
            return dict(zip(self.names, values, strict=True))
        return list(values) if self.form else values[0]

    def __call__(self, split: int) -> tuple[int, list[dict[str, float]], pd.DataFrame | None, int]:
        """The number of features used, each study's scores, and the held-out risk groups."""
        random = np.random.default_rng([self.seed, split])
        masks = [cases.split(self.share, random) for cases in self.cases]
        training, outcomes = zip(
            *(c.subset(~mask) for c, mask in zip(self.cases, masks, strict=True)), strict=True
        )
        named = len(set(map(repr, outcomes))) == 1 and all(
            map(is_name, outcomes[0]._columns.values())
        )
        fit = self.procedure(self._pack(training), outcomes[0] if named else self._pack(outcomes))
        rows, groups, used = [], [], set()
        for m, (model, cases, mask) in enumerate(
            zip(self._models(fit), self.cases, masks, strict=True)
        ):
            test, features = cases.subset(mask)[0], _features_of(model)
            used |= set(features)
            scores, risk = self._score(m, model, test, mask)
            rows.append({"size": len(features)} | scores)
            if self.control:
                control = fit_control(
                    model, len(features), training[m], outcomes[m], cases.features, random
                )
                chance = self._score(m, control, test, mask)[0]
                rows[-1] |= {f"control_{key}": value for key, value in chance.items()}
            if cases.response.event is not None:
                own = cases.response.take(mask)
                columns = {"time": own.times} | {
                    k: c for k, c in own.columns.items() if k != "values"
                }
                groups.append(pd.DataFrame(columns | {"high": risk > np.median(risk)}))
        return len(used), rows, pd.concat(groups, ignore_index=True) if groups else None, SCORING

    def _models(self, fit: Any) -> list[Any]:
        found = fit.models if isinstance(fit, SeveralFits) else fit
        if isinstance(found, Mapping):  # the procedure may have changed the studies' order
            found = [
                found[name] for name in (self.names if set(found) == set(self.names) else found)
            ]
        models = list(found) if isinstance(found, list | tuple) else [found] * len(self.cases)
        if not all(hasattr(model, "predict") for model in models):
            raise DataError(
                f"The procedure must return a model, such as fit_path(...).model(), not a "
                f"{type(fit).__name__}."
            )
        return models

    def _score(
        self, m: int, model: Any, test: Study, mask: np.ndarray
    ) -> tuple[dict[str, float], np.ndarray]:
        cases, eta = self.cases[m], np.asarray(model.predict(_known_levels(model, test)), float)
        if eta.shape != (mask.sum(),) or np.isnan(eta).all():
            raise DataError("The model does not give one prediction for each test sample.")
        ours = theirs = cases.response.family
        if isinstance(model, Model):
            theirs = model._family
        elif isinstance(getattr(model, "family", None), str):  # the user's own kind of model
            theirs = family_of_kind(model.family)
        if theirs != ours and not (ours.is_survival and theirs.is_survival):
            raise DataError(f"A {model.family} model cannot be scored on {cases.outcome!r}.")
        known = ~np.isnan(eta)  # samples that lack a covariate
        train, held_out = (
            cases.response.take(~mask),
            cases.response.take(np.flatnonzero(mask)[known]),
        )
        if held_out.event is None:
            scores = other_scores(held_out, eta[known])
            if held_out.family.binary:
                scores["brier"] = binary_brier(held_out, eta[known])
            return scores, eta
        risk = -eta if theirs.log_time else eta
        tau = np.log(self.taus[m]) if ours.log_time else self.taus[m]
        scores = survival_scores(train, held_out, risk[known], tau)
        times = _brier_times(cases, self.taus[m])
        scores["brier"] = _brier(model, test, eta, train, cases.response.take(mask), times)
        if theirs.competing != ours.competing:  # its curves are of another thing
            scores["brier"] = np.nan
        if cases.are_periods:
            scores |= {"uno_c": np.nan, "brier": np.nan}
        return scores, np.where(known, risk, np.nanmedian(risk))


def _known_levels(model: Any, test: Study) -> Study:
    """A covariate's level that the training set lacked counts as missing."""
    for name, levels in {n: own for n, _, own in getattr(model, "_terms", ()) if own}.items():
        if name in test.samples:
            column = test.samples[name].astype(object)
            unseen = column.notna() & ~np.isin(stratum_labels([column], len(column)), levels)
            if unseen.any():
                test = test._take(np.arange(len(column)))
                test.samples[name] = column.mask(unseen)
    return test


def _brier(
    model: Any, test: Study, eta: np.ndarray, train: Response, held_out: Response, times: np.ndarray
) -> float:
    """Of the test samples that have a survival curve, or NaN if none has."""
    if not isinstance(model, Model) or model._baseline is None:
        return np.nan
    try:
        with collected():  # of swapped alleles, which predict has reported
            labels = stratum_labels(list(model._strata(test).values()), len(eta))
    except DataError:
        warn("There is no Brier score, since the model's strata were not given by name.")
        return np.nan
    curves = survival_curves(model._baseline, labels, eta, times, held_out.entry)
    known = ~np.isnan(curves[:, 0])
    if lost := int((~known & ~np.isnan(eta)).sum()):
        warn(f"The Brier score omits {counted(lost, 'sample')} of strata without training events.")
    if not known.any():
        return np.nan
    return survival_brier(train, held_out.take(known), curves[known], times)


def _features_of(model: Any) -> list[Any]:
    return (
        model.selected
        if isinstance(model, Model)
        else list(getattr(model, "coef", pd.Series()).index)
    )
