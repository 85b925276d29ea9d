"""Coefficients in several studies, and their unpenalized refit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from distsel._design.design import Design
from distsel._fitting.evidence import RIDGE, StudyEvidence, Support
from distsel._fitting.unpenalized import maximise
from distsel._outcomes.aft import imputed_loss

_SEPARATED = 12.0  # a standardised log odds or hazard ratio that no real effect has
_IMPUTATIONS = 50


@dataclass
class Coefficients:
    ids: np.ndarray  # of the features
    beta: np.ndarray  # (features, studies), standardised
    predictors: list[np.ndarray]
    separated: bool = False  # whether some study's refit needed a ridge

    @property
    def support(self) -> set[tuple[int, int]]:
        return {(m, self.ids[row]) for row, m in np.argwhere(self.beta)}


def refitted(
    ids: np.ndarray,
    designs: Sequence[Design],
    studies: Sequence[StudyEvidence],
    supports: Sequence[Support],
) -> Coefficients:
    fit = Coefficients(ids, np.zeros((len(ids), len(designs))), [])
    for m, (design, study, support) in enumerate(zip(designs, studies, supports, strict=True)):
        x, q = study.terms(support), len(study.base)
        point, beta, hessian = maximise(study.loss, x, study.null)
        # A rare variant separates at a small standardised effect, but its information is gone too.
        errors = np.diag(np.linalg.inv(hessian))[q:] ** 0.5
        if not study.loss.quadratic and (np.maximum(abs(beta[q:]), errors) > _SEPARATED).any():
            ridge = np.repeat([0, RIDGE], [q, len(support)])
            (point, beta, _), fit.separated = maximise(study.loss, x, study.null, ridge), True
        # Imputing at a shrunken fit shrinks the refit too, so that is repeated on this support.
        for _ in range(_IMPUTATIONS if design.family.imputes else 0):
            loss = imputed_loss(design.response, study.loss.weights, point.eta)
            point, step, _ = maximise(loss, x, loss.at(point.eta))
            beta = beta + step
            if step @ step < 1e-8 * point.deviance / len(point.eta):
                break
        fit.beta[sorted(support), m] = beta[q:]
        fit.predictors.append(point.eta)
    return fit
