"""One whole fit: the verified runs, their stop, and any rounds of imputation."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from distsel._boosting.chance import chance_gain
from distsel._boosting.learners import Settings
from distsel._boosting.models import Stopped
from distsel._boosting.refine import refined
from distsel._boosting.resume import verified_runs
from distsel._boosting.stopping import StoppingRule
from distsel._boosting.tuning import compare_runs
from distsel._fitting.shared_set import SharedSet
from distsel._fitting.studies import fit_with_imputation
from distsel._outcomes.loss import Loss


class Validated(NamedTuple):
    stops: np.ndarray
    errors: np.ndarray  # similarities × stops × studies


@dataclass(frozen=True)
class Booster:
    settings: Settings
    similarities: tuple[float, ...]
    criterion: str
    with_similarity: bool
    separate: bool
    refit: bool
    search: bool  # whether the features to refit are chosen by their evidence

    def rule(self, shared: SharedSet, losses: list[Loss]) -> StoppingRule:
        designs = shared.studies.designs
        samples = np.array([len(design.rows) for design in designs])
        squares = designs[0].family.least_squares
        rule = StoppingRule(self.criterion, samples, shared.usable, self.with_similarity, squares)
        if self.criterion != "chance":
            return rule
        gains = [
            chance_gain(shared.values(m), loss, self.settings) for m, loss in enumerate(losses)
        ]
        return replace(rule, chance=np.array(gains))

    def fit(
        self, shared: SharedSet, notes: list[str] | None = None, stop: int | Validated | None = None
    ) -> Stopped:
        """By default the criterion chooses the stop."""
        if self.settings.depth is not None:
            shared.fill()
        once = partial(self._fit_once, shared, stop)
        return fit_with_imputation(shared.studies.designs, once, [] if notes is None else notes)

    def _fit_once(
        self, shared: SharedSet, stop: int | Validated | None, losses: list[Loss]
    ) -> Stopped:
        runs = verified_runs(shared, losses, self.settings, self.similarities)
        rule = self.rule(shared, losses)
        if isinstance(stop, Validated):
            totals = stop.errors.sum(axis=2)
            grid = compare_runs(runs, stop.stops[totals.argmin(axis=1)].tolist(), rule)
            grid["criterion"], own = totals.min(axis=1), stop.stops[stop.errors[0].argmin(axis=0)]
        else:
            grid = compare_runs(runs, [stop or rule.stop(run) for run in runs], rule)
            own = np.array([stop] * len(losses) if stop else rule.own_stops(runs[0]))
        best = int(grid["criterion"].round(10).argmin())
        stops = own.tolist() if self.separate else [int(grid["stop"][best])] * len(losses)
        fit = Stopped.of(shared, losses, runs, grid, best, stops)
        return refined(shared, fit, self.separate, self.search) if self.refit else fit
