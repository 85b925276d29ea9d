"""The stop by cross-validation. Each fold boosts on all features, and imputes by itself."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from distsel._boosting.models import Stopped, term
from distsel._boosting.run import Run
from distsel._design.design import Design
from distsel._fitting.folds import assign_folds, held_out_deviance
from distsel._fitting.shared_set import SharedSet
from distsel._fitting.studies import Studies
from distsel._fitting.unpenalized import null_predictor, settled, unpenalized_part
from distsel._support.messages import about, collected

FOLDS = 5


def cross_validate(
    studies: Studies, boost: Callable[[SharedSet], Stopped], steps: int, seed: int, client: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Some stops, and the held-out misfit at each: similarities × stops × studies."""
    stops, labels = np.unique(np.geomspace(1, steps, 80).round().astype(int)), []
    for m, design in enumerate(studies.designs):
        with about(studies.label(m)):
            labels.append(assign_folds(design, FOLDS, seed))
    errors: Any = 0.0
    for fold in range(FOLDS):
        trains = [np.flatnonzero(own != fold) for own in labels]
        designs = [Design.take(*pair) for pair in zip(studies.designs, trains, strict=True)]
        with collected():  # the fit on all samples gives the warnings
            fit = boost(shared := SharedSet(replace(studies, designs=designs), client, []))
        held_out = [
            _HeldOut(studies.designs[m], train, shared, fit, m).errors(stops)
            for m, train in enumerate(trains)
        ]
        errors = errors + np.stack(held_out, axis=-1)
    sizes = np.array([len(design.rows) for design in studies.designs])
    quadratic = studies.designs[0].family.least_squares
    return stops, np.log(np.maximum(errors / sizes, 1e-300)) if quadratic else errors / sizes


class _HeldOut:
    """One study's samples, with the features that a fold chose, on that fold's scale."""

    def __init__(
        self, design: Design, train: np.ndarray, shared: SharedSet, fit: Stopped, m: int
    ) -> None:
        self.design, self.train, self.fit, self.m = design, train, fit, m
        self.own, self.everyone = shared.studies.designs[m], design.loss(held_out=True)
        self.rows = np.unique([run.choices[:, m] for run in fit.runs])
        mean, scale = shared.moments(m, fit.ids[self.rows])
        positions = design.features.get_indexer(shared.studies.features[fit.ids[self.rows]])
        raw = design.matrix.select(positions).load()[design.rows]
        self.x = np.nan_to_num((raw - mean) / scale, posinf=0, neginf=0).T

    def errors(self, stops: np.ndarray) -> np.ndarray:
        return np.array([self._errors(run, stops) for run in self.fit.runs])

    def _errors(self, run: Run, stops: np.ndarray) -> list[float]:
        loss, train, found = self.fit.losses[self.m], self.train, []
        part, null = np.zeros(len(self.design.rows)), null_predictor(loss)
        rows = np.searchsorted(self.rows, run.choices[:, self.m])
        for step, (row, change) in enumerate(zip(rows, run.changes[self.m], strict=True), 1):
            part += term(self.x[row], change)
            if step not in stops:
                continue
            trained = settled(loss, null + part[train])
            rest = unpenalized_part(self.own, loss, trained.eta - part[train])
            eta = part + rest[0] + self.design.covariates @ rest[1:]
            found.append(held_out_deviance(self.everyone, train, eta, trained.deviance))
        return found
