"""The tail of a score, from the null model's own residuals in place of a likelihood.

The score is Σ aᵢrᵢ. Given the feature, which sets a, each rᵢ is taken to be drawn from the
residuals of samples like i. A saddlepoint gives that sum's tail, however few or uneven the aᵢ are.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri_exp

from distsel._design.design import Design
from distsel._design.null import NullFit
from distsel._kernels.marginal import model as m
from distsel._kernels.marginal.saddlepoint import NODES, saddlepoints
from distsel._kernels.survival.cox_loss import CoxState, cox_hessian_product, cox_state, new_state
from distsel._marginal.clusters import IntraclassCorrelation
from distsel._marginal.samples import Parts, Samples, squares

# Bins of alike samples. Each needs enough residuals, and events, to show the shape of its tails.
_MOST_BINS, _BIN_SAMPLES, _BIN_EVENTS = 8, 50, 10
_POINTS = 128  # to which a bin's residuals are merged
_TIED = 3.0  # the z beyond which the weights depend on the outcome, as in a case-cohort study
_UNEVEN = 1.1  # how much larger than least squares assumes an interaction's variance may be


@dataclass(frozen=True)
class Residuals:
    """The null model without any feature."""

    samples: Samples
    eta: np.ndarray  # for Cox, such that 1 − exp(−exp η) is the chance of an event
    fitted: np.ndarray  # as the fit gave it
    state: CoxState | None
    squares: float  # the weighted mean of the squared residuals
    events: float  # the share of samples that tell: those with an event, or of the rarer class
    fixed_weights: bool  # whether they belong to a, and not to the random residuals
    bins: np.ndarray
    tables: np.ndarray
    spread: np.ndarray  # what each sample's standardised residual is multiplied by
    correlation: IntraclassCorrelation | None
    uneven: bool  # whether a Gaussian outcome varies more at the modifier's outlying values

    @classmethod
    def of(cls, design: Design, null: NullFit, samples: Samples) -> "Residuals":
        model, weights, n = samples.model, samples.weights, len(samples.order)
        eta, y, state = null.eta[samples.order], design.response.values[samples.order], None
        if samples.sets is not None:
            y, state = np.asarray(design.response.event)[samples.order], new_state(samples.sets)
            cox_state(samples.sets, weights, model.efron, eta, state)
            residuals, eta = y - state.expected / weights, _to_chance(eta, y, samples.strata)
        else:
            residuals, eta = (y - samples.family.mean(eta)) / null.unit, eta / null.unit
        events = float(np.mean(y != 0)) if not samples.family.least_squares else 1.0
        events = min(events, 1 - events) if samples.family.binary else events

        products = residuals * (weights - weights.mean())
        fixed = bool(abs(products.sum()) <= _TIED * np.linalg.norm(products))
        random, variance = residuals if fixed else weights * residuals, samples.family.variance(eta)
        keys = [variance, weights * fixed, model.modifier[:n], eta]
        count = min(_MOST_BINS, n // _BIN_SAMPLES, int(n * events) // _BIN_EVENTS)
        uneven = samples.family.least_squares and _is_uneven(residuals, model.modifier[:n])
        bins = _bins(keys, np.sqrt(variance), max(count, 1 + 2 * uneven))
        terms = model.covariates.shape[1] + samples.strata.max() + 1
        mean_squares = np.bincount(bins, random**2) / np.bincount(bins) * n / max(n - terms, 1)
        spread, correlation = np.sqrt(np.maximum(mean_squares, 1e-300))[bins], None
        if samples.clusters is not None:
            z = model.covariates[:n]
            correlation = IntraclassCorrelation.of(
                samples.clusters, random / spread, z, samples.strata
            )
        return cls(
            samples=samples,
            eta=eta,
            fitted=null.eta[samples.order],
            state=state,
            squares=float(np.average(residuals**2, weights=weights)),
            events=events,
            fixed_weights=fixed,
            bins=bins,
            tables=np.array([_table(random[bins == b]) for b in range(len(mean_squares))]),
            spread=spread * weights if fixed else spread,
            correlation=correlation,
            uneven=uneven,
        )

    def direction(self, parts: Parts) -> np.ndarray:
        """Zero where the feature is missing. For Cox, it is measured from its mean at risk."""
        present, direction = parts.weights > 0, parts.direction
        if self.state is not None:
            direction = self.samples.centred(direction, present * self.state.expected)
        return direction * present

    def z(self, parts: Parts, fits: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, ...]:
        """For features fitted under their own null: each score's |z|, and what the square of a
        z from the likelihood must be divided by.
        """
        samples, direction = self.samples, self.direction(parts)
        a, model = direction * self.spread, samples.model
        if samples.family.least_squares:  # the feature's own null may leave less to explain
            left = -2 * fits[m.LOGLIK] / parts.weights.sum(axis=1)
            a *= np.sqrt(left / self.squares)[:, None]
        elif len(model.modifier):
            a *= np.sqrt(self._given_main_effect(parts))
        if samples.sets is not None and self.state is not None and len(model.entry.exits):
            # A feature that is tied to age varies less among those at risk together than overall.
            curved = cox_hessian_product(samples.sets, self.state, direction.T.copy()).T
            kept = np.einsum("ji,ji->j", curved, direction) / (direction**2 @ self.state.expected)
            a *= np.sqrt(kept)[:, None]
        length = np.sqrt(squares(a))
        a /= length[:, None]
        effect = self.correlation.variance(a) if self.correlation else np.ones(len(a))
        # Alike residuals act as several copies of fewer ones. Unlike ones just cancel.
        observed = scores / length / np.sqrt(np.minimum(effect, 1))
        r, v = saddlepoints(self.tables, self.bins, a, observed) / np.sqrt(np.maximum(effect, 1))
        with np.errstate(divide="ignore", invalid="ignore"):
            z = np.fmax(np.where(r > 0.5, r + np.log(v / r) / r, r), -ndtri_exp(-0.5 * r * r))
        if self.state is not None:
            # Where the heavy samples are the survivors, they alone make the likelihood ratio large.
            heavy = 1.0 if self.fixed_weights else samples.weights
            information = direction**2 * (self.state.expected * heavy)
        else:
            information = direction**2 * parts.weights * self.samples.family.variance(parts.eta)
        effect = effect * (information @ samples.weights) / information.sum(axis=1)
        return np.maximum(z, 0), effect

    def _given_main_effect(self, parts: Parts) -> np.ndarray:
        """Each residual's variance under the feature's own null, over that without the feature."""
        before = self.samples.family.variance(self.eta)
        if self.state is None:
            return self.samples.family.variance(parts.eta) / before
        change = self.samples.centred(parts.eta - self.fitted, parts.weights) * (parts.weights > 0)
        chance = self.samples.family.variance(
            (self.eta + change).astype(np.float32)
        )  # several times faster
        return chance / before * (before.sum() / chance.sum(axis=1, keepdims=True, dtype=float))


def _is_uneven(residuals: np.ndarray, modifier: np.ndarray) -> bool:
    """Koenker's test. A product's score weights each residual by its distance in the modifier."""
    if not len(modifier):
        return False
    leverage, size = (modifier - modifier.mean()) ** 2, residuals**2
    excess = np.mean(leverage * size) - leverage.mean() * size.mean()
    chance = leverage.std() * size.std() / np.sqrt(len(size))
    return bool(excess > max(_TIED * chance, (_UNEVEN - 1) * leverage.mean() * size.mean()))


def _to_chance(eta: np.ndarray, event: np.ndarray, strata: np.ndarray) -> np.ndarray:
    """Shifted, by stratum, until it predicts the number of events."""
    eta, sizes = np.clip(eta - np.median(eta), -30, 30), np.bincount(strata)
    share = np.minimum(np.bincount(strata, event) / sizes, 0.99)
    for _ in range(30):
        mean = np.clip(np.bincount(strata, -np.expm1(-np.exp(eta))) / sizes, 1e-15, 1 - 1e-9)
        eta = np.minimum(eta + np.log(np.log1p(-share) / np.log1p(-mean))[strata], 60)
    return eta


def _bins(keys: list[np.ndarray], spread: np.ndarray, count: int) -> np.ndarray:
    """Bins of about equal spread in all, by the first key that varies. Ties stay together."""
    for key in keys:
        if len(key) and np.ptp(key) > 1e-6 * np.abs(key).max():
            ranks = np.unique((key / np.ptp(key)).round(9), return_inverse=True)[1]
            shares = np.bincount(ranks, spread) / spread.sum()
            bins = ((np.cumsum(shares) - shares / 2) * count + 1e-7).astype(np.intp)
            return np.unique(np.minimum(bins, count - 1), return_inverse=True)[1][ranks]
    return np.zeros(len(spread), np.intp)


def _table(residuals: np.ndarray) -> np.ndarray:
    """The cumulant function of the standardised residuals, as `saddlepoints` reads it."""
    if np.ptp(residuals) <= 1e-9 * np.abs(residuals).max():
        residuals = np.array([-1.0, 1.0])
    cells = ((residuals - residuals.min()) / np.ptp(residuals) * _POINTS + 0.5).astype(np.intp)
    counts = np.bincount(cells)
    e = np.bincount(cells, residuals)[counts > 0] / counts[counts > 0]
    chance = counts[counts > 0] / len(residuals)
    e -= chance @ e
    e /= np.sqrt(chance @ e**2)
    u = np.linspace(-1, 1, NODES) * (1 - 1e-6)
    exponent = np.outer(u / (1 - np.abs(u)), e)
    exponent -= exponent.max(axis=1, keepdims=True)
    tilted = chance * np.exp(exponent)
    total = tilted.sum(axis=1)
    tilted /= total[:, None]
    slope = tilted @ e
    curve = np.einsum("ki,ki->k", tilted, (e - slope[:, None]) ** 2)
    entropy = np.einsum("ki,ki->k", tilted, exponent) - np.log(total)
    return np.column_stack([slope / u, curve, entropy / u**2])
