"""The tail of a score under weights, clusters, competing risks or a modifier.

There the likelihood does not describe the score's variance, so the null model's own residuals are
permuted instead, within bins of samples that are alike.
"""

from dataclasses import dataclass

import numpy as np

from distsel._design.design import Design
from distsel._design.null import NullFit
from distsel._design.projection import Projection
from distsel._kernels.marginal import model as m
from distsel._kernels.survival.cox_loss import CoxState, cox_hessian_product, cox_state, new_state
from distsel._marginal.clusters import IntraclassCorrelation
from distsel._marginal.exchangeable import Exchangeable, bins_by
from distsel._marginal.samples import Parts, Samples, squares
from distsel._marginal.spread import Spread

_TIED = 3.0  # the z beyond which the weights depend on the outcome, as in a case-cohort study


@dataclass(frozen=True)
class Residuals:
    """Of the null model without any feature."""

    samples: Samples
    eta: np.ndarray  # for Cox, such that 1 − exp(−exp η) is the chance of an event
    fitted: np.ndarray  # as the fit gave it
    state: CoxState | None
    squares: float  # the weighted mean of the squared residuals
    events: float  # the share of samples that tell: those with an event, or of the rarer class
    fixed_weights: bool  # whether they belong to a, and not to the random residuals
    exchangeable: Exchangeable
    spread: np.ndarray  # what each sample's exchangeable value is multiplied by
    correlation: IntraclassCorrelation | None
    information: np.ndarray  # each sample's, as far as it does not depend on its outcome
    projection: Projection  # in that metric

    @classmethod
    def of(
        cls, design: Design, null: NullFit, samples: Samples, spread: Spread | None
    ) -> "Residuals":
        family, weights, n = samples.family, samples.weights, len(samples.order)
        eta, y, state = null.eta[samples.order], design.response.values[samples.order], None
        if samples.sets is not None:
            y, state = np.asarray(design.response.event)[samples.order], new_state(samples.sets)
            cox_state(samples.sets, weights, samples.model.efron, eta, state)
            residuals, eta = y - state.expected / weights, _to_chance(eta, y, samples.strata)
        else:
            residuals, eta = (y - family.mean(eta)) / null.unit, eta / null.unit
        events = 1.0 if family.least_squares else float(np.mean(y != 0))
        events = min(events, 1 - events) if family.binary else events

        products = residuals * (weights - weights.mean())
        fixed = bool(abs(products.sum()) <= _TIED * np.linalg.norm(products))
        variance, covariates = family.variance(eta), samples.model.covariates[:n]
        within = np.ones(n) if spread is None else spread.values[samples.order]
        # The first of these that varies is what tells samples apart.
        keys = [within, variance, weights * fixed, samples.model.modifier[:n], eta]
        key = next((k for k in keys if len(k) and np.ptp(k) > 1e-6 * np.abs(k).max()), within)
        bins = bins_by(key, within * np.sqrt(variance), events, least=1 + (key is within))
        information = variance * (weights if fixed else 1)
        projection = Projection(covariates, samples.strata, information)
        random = residuals if fixed else weights * residuals
        exchangeable, correlation = Exchangeable.of(random, bins, projection.terms, within), None
        if samples.clusters is not None:
            correlation = IntraclassCorrelation.of(
                samples.clusters, exchangeable.values, covariates, samples.strata
            )
        return cls(
            samples=samples,
            eta=eta,
            fitted=null.eta[samples.order],
            state=state,
            squares=float(np.average(residuals**2, weights=weights)),
            events=events,
            fixed_weights=fixed,
            exchangeable=exchangeable,
            spread=exchangeable.spread * (weights if fixed else 1),
            correlation=correlation,
            information=information,
            projection=projection,
        )

    def direction(self, parts: Parts) -> np.ndarray:
        """Zero where the feature is missing. For Cox, it is measured from its mean at risk."""
        present, direction = parts.weights > 0, parts.direction
        if self.state is not None:
            direction = self.samples.centred(direction, present * self.state.expected)
        return direction * present

    def z(self, parts: Parts, fits: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, ...]:
        """For features fitted under their own null: each score's z, and what a likelihood ratio
        must be divided by to allow for the weights and clusters.
        """
        samples, direction = self.samples, self.direction(parts)
        a = direction * self.spread
        if samples.family.least_squares:  # the feature's own null may leave less to explain
            left = -2 * fits[m.LOGLIK] / parts.weights.sum(axis=1)
            a *= np.sqrt(left / self.squares)[:, None]
        elif len(samples.model.modifier):
            a *= np.sqrt(self._given_main_effect(parts))
        z, design_effect = self._permuted(a, direction, parts.weights > 0, scores)
        if self.state is not None:
            # Where the heavy samples are the survivors, they alone make the likelihood ratio large.
            heavy = 1.0 if self.fixed_weights else samples.weights
            information = direction**2 * (self.state.expected * heavy)
        else:
            information = direction**2 * parts.weights * samples.family.variance(parts.eta)
        return z, design_effect * (information @ samples.weights) / information.sum(axis=1)

    def without_main_effect(self, values: np.ndarray) -> np.ndarray:
        """(2, features): the z of each feature, and that of its product with the modifier.

        Both are scores at the null model without the feature. Fitting a rare feature's own effect
        first would make a depend on its few carriers' outcomes, which permutation does not allow.
        """
        x, modifier = values[self.samples.rows].astype(float), self.samples.model.modifier
        present = ~np.isnan(x)
        x = np.nan_to_num(x - np.nanmean(x, axis=0))
        x /= np.abs(x).max(axis=0)
        main, product = (
            self.projection.remove(own) * present for own in (x, x * modifier[: len(x), None])
        )
        product -= main * (self.information @ (main * product)) / (self.information @ main**2)
        directions, present = np.hstack([main, product]).T.copy(), np.tile(present.T, (2, 1))
        a = directions * self.spread
        return self._permuted(a, directions, present, a @ self.exchangeable.values)[0].reshape(
            2, -1
        )

    def _permuted(
        self, a: np.ndarray, direction: np.ndarray, present: np.ndarray, scores: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each score's z, and the factor by which the clusters multiply its variance."""
        sets, state = self.samples.sets, self.state
        if sets is not None and state is not None and len(sets.entry.exits):
            # A feature that is tied to age varies less among those at risk together than overall.
            curved = cox_hessian_product(sets, state, direction.T.copy()).T
            kept = np.einsum("ji,ji->j", curved, direction) / (direction**2 @ state.expected)
            a = a * np.sqrt(kept)[:, None]
        length = np.sqrt(squares(a))
        a = a / length[:, None]
        effect = self.correlation.variance(a) if self.correlation else np.ones(len(a))
        # Alike residuals act as several copies of fewer ones. Unlike ones just cancel.
        observed = scores / length / np.sqrt(np.minimum(effect, 1))
        a[~present] = np.nan
        z = self.exchangeable.z(a, observed) / np.sqrt(np.maximum(effect, 1))
        if self.samples.family.least_squares and not self.correlation:
            z = self.exchangeable.within_sandwich(z, a)
        return z, effect

    def _given_main_effect(self, parts: Parts) -> np.ndarray:
        """Each residual's variance under the feature's own null, over that without the feature."""
        variance = self.samples.family.variance
        before = variance(self.eta)
        if self.state is None:
            return variance(parts.eta) / before
        change = self.samples.centred(parts.eta - self.fitted, parts.weights) * (parts.weights > 0)
        chance = variance((self.eta + change).astype(np.float32))  # several times faster
        return chance / before * (before.sum() / chance.sum(axis=1, keepdims=True, dtype=float))


def _to_chance(eta: np.ndarray, event: np.ndarray, strata: np.ndarray) -> np.ndarray:
    """Shifted, by stratum, until it predicts the number of events."""
    eta, sizes = np.clip(eta - np.median(eta), -30, 30), np.bincount(strata)
    share = np.minimum(np.bincount(strata, event) / sizes, 0.99)
    for _ in range(30):
        mean = np.clip(np.bincount(strata, -np.expm1(-np.exp(eta))) / sizes, 1e-15, 1 - 1e-9)
        eta = np.minimum(eta + np.log(np.log1p(-share) / np.log1p(-mean))[strata], 60)
    return eta
