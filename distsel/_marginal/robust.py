"""The test of features under weights, clusters or competing risks, or of their interactions."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from distsel._design.design import Design
from distsel._design.null import NullFit
from distsel._kernels.marginal import model as m
from distsel._kernels.marginal.newton import BOTH, DIRECT, SCORE_ONLY
from distsel._kernels.marginal.tails import MATTERS
from distsel._marginal.empirical import Residuals
from distsel._marginal.fits import fit_in_detail
from distsel._marginal.intervals import Intervals, WaldIntervals
from distsel._marginal.samples import Samples, squares
from distsel._marginal.tails import log_p_of, z_of
from distsel._marginal.tests import Estimates, MarginalTest, estimates, t_as_z, t_tests, z_tests
from distsel._support.messages import counted, warn

_CARRIERS = m.ROOT + 1  # the row for the number of clusters that the sandwich rests on
_FEWEST_EVENTS = 10  # among those clusters, below which the sandwich is unreliable
_SLACK = 1.5


@dataclass(frozen=True)
class RobustTest(MarginalTest):
    residuals: Residuals
    sandwich: bool
    unit: float  # what a coefficient of the kernels is multiplied by

    @classmethod
    def of(cls, design: Design, null: NullFit, name: str) -> "RobustTest":
        residuals = Residuals.of(design, null, Samples.of(design, null))
        unit = null.unit / (1 if design.modifier is None else np.ptp(design.modifier))
        return cls(name, null, residuals, design.needs_sandwich, unit)

    @property
    def _t_test(self) -> bool:
        return self.null.family.least_squares and not self.sandwich

    @property
    def corrects(self) -> bool:  # type: ignore[override]
        return self.name == "auto" and (not self._t_test or self.residuals.uneven)

    def fit(self, values: np.ndarray, everywhere: bool = False) -> np.ndarray:
        modes = {} if self._t_test else {"score": SCORE_ONLY, "lr": BOTH}
        fits, details = fit_in_detail(
            values, self.null.model, modes.get(self.name, DIRECT), _CARRIERS + 1
        )
        with np.errstate(all="ignore"):
            if self.sandwich:
                self._sandwich(values, fits, details)
            doubtful = (fits[m.STATUS] == m.INFINITE) & self.sandwich
            fits[m.ROOT] = t_as_z(fits) if self._t_test else z_tests(fits, self.name)[2]
            if self.corrects:
                doubtful |= np.abs(fits[m.ROOT]) > MATTERS
            if len(columns := np.flatnonzero(doubtful)):
                fits[m.ROOT, columns] = self._calibrated(values[:, columns], fits[:, columns])
        fits[m.STATUS, doubtful & np.isnan(fits[m.ROOT])] = m.NOT_CONVERGED
        return fits

    def _sandwich(self, values: np.ndarray, fits: np.ndarray, details: np.ndarray) -> None:
        """Replace the standard errors by √Σ(a cluster's score)² / information."""
        samples, fitted = self.residuals.samples, np.flatnonzero(fits[m.STATUS] == m.OK)
        for columns in samples.slices(fitted):
            parts = samples.parts(values[:, columns], details[:, columns])
            shares = samples.by_cluster((self.residuals.direction(parts) * parts.weights) ** 2)
            fits[_CARRIERS, columns] = shares.sum(axis=1) ** 2 / squares(shares)
            meat = np.sqrt(squares(samples.by_cluster(samples.scores(parts))))
            fits[m.SE, columns] *= meat * (fits[m.SE, columns] / details[m.SCALE, columns])
        fits[m.STATUS, fitted[~(fits[m.SE, fitted] > 0)]] = m.NOT_CONVERGED

    def _calibrated(self, values: np.ndarray, fits: np.ndarray) -> np.ndarray:
        """The weaker of the saddlepoint and the sandwich or, without one, the likelihood ratio."""
        residuals, samples = self.residuals, self.residuals.samples
        nulls, details = fit_in_detail(values, self.null.model, SCORE_ONLY)
        z, effect = np.empty((2, values.shape[1]))
        for own in samples.slices(np.arange(len(z))):
            parts = samples.parts(values[:, own], details[:, own])
            z[own], effect[own] = residuals.z(parts, nulls[:, own], details[m.SCORE, own])
        root = np.sqrt(2 * np.maximum(fits[m.LOGLIK] - nulls[m.LOGLIK], 0) / effect)
        if samples.sets is not None and residuals.fixed_weights:
            z = np.minimum(z, z_of(log_p_of(root) - np.log(_SLACK), root))
        has_sandwich = (self.sandwich or self._t_test) & (fits[m.STATUS] == m.OK)
        z = np.minimum(z, np.where(has_sandwich, np.abs(fits[m.ROOT]), root))
        return np.copysign(z, fits[m.COEF])

    def plain(self, fits: np.ndarray) -> Estimates:
        if self._t_test:
            coef, se, z, p, status = t_tests(fits, self.name, 1.0)
            detail = np.nan_to_num(fits[m.RANK]).astype(np.int32)
        else:
            coef, se, z, p, status = z_tests(fits, self.name)
            few = fits[_CARRIERS] * self.residuals.events < _FEWEST_EVENTS
            detail = (status == m.INFINITE) | ((status == m.OK) & few)
        if self.sandwich:  # an infinite coefficient has neither a sandwich nor a valid ratio
            infinite = status == m.INFINITE
            z[infinite] = fits[m.ROOT, infinite]
            p[infinite] = np.exp(log_p_of(z[infinite]))
        found = estimates(fits, coef * self.unit, se * self.unit, z, p, status, detail)
        found.corrected[:] = self.corrects & self.sandwich & (status == m.INFINITE)
        return found

    def z(self, fits: np.ndarray, design: Design | None = None) -> np.ndarray:
        return fits[m.ROOT]

    def intervals(self, found: Estimates) -> Intervals:
        return WaldIntervals(found.detail if self._t_test else None)

    def annotate(self, table: pd.DataFrame, found: Estimates, notes: list[str]) -> None:
        """Mark the features whose sandwich rests on too few events, or does not exist."""
        if not self.sandwich:
            return
        table["unreliable"] = found.detail
        if count := int(found.detail.sum()):
            which = "se is" if self.corrects else "se and Wald's p-value are"
            notes.append(
                f"The sandwich {which} unreliable for {counted(count, 'feature')} with few "
                "carriers, events or clusters. See the unreliable column."
            )
            if not self.corrects or (table["unreliable"] & table["selected"]).any():
                warn(notes[-1])
