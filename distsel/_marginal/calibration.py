"""The default test of a likelihood: z-values that stay true on rare, skewed and small data."""

from dataclasses import dataclass, field

import numpy as np

from distsel._design.design import Design
from distsel._design.null import NullFit
from distsel._kernels.marginal import model as m
from distsel._kernels.marginal.tails import Tails, both_tail_limits
from distsel._kernels.simd.tiles import viewed
from distsel._marginal.dispersion import Overdispersion, overdispersion
from distsel._marginal.fits import fit_features
from distsel._marginal.scale import null_scale
from distsel._marginal.tails import fit_with_tails, null_tails, one_sided
from distsel._marginal.tests import MarginalTest

_WORTH_A_REFIT = 1.5  # the quasi-Poisson |z| from which the negative binomial one may matter
_SHARES = np.array([1, 0.7, 0.5, 0.35, 0.25, 0.125])  # of known values, where scales are measured


@dataclass(frozen=True)
class RStarTest(MarginalTest):
    excess: Overdispersion | None  # if there is any, its null model gives the tails
    tails: Tails
    scale: float
    _scales: dict[float, float] = field(default_factory=dict, init=False, compare=False)

    @classmethod
    def of(cls, design: Design, null: NullFit) -> "RStarTest":
        excess = overdispersion(design, null)
        if excess:
            design.notes.append(
                f"The counts are overdispersed, with a dispersion of {excess.pearson:.3g}. The "
                "p-values allow for it."
            )
        reference = excess.null if excess else null
        tails = null_tails(design, reference)
        return cls("auto", null, excess, tails, null_scale(design, reference, tails))

    @property
    def corrects(self) -> bool:
        return True

    @property
    def widening(self) -> float:
        return float(np.sqrt(self.excess.inflation)) if self.excess else self.scale

    @property
    def overdispersed(self) -> bool:
        return self.excess is not None

    @property
    def reference(self) -> NullFit:
        return self.excess.null if self.excess else self.null

    def fit(self, values: np.ndarray, everywhere: bool = False) -> np.ndarray:
        if not self.excess:
            return fit_with_tails(values, self.null, self.tails, everywhere)
        fits = self._quasi_poisson(values)
        if everywhere:
            roots = fit_with_tails(values, self.excess.null, self.tails, False)[m.ROOT]
            fits[m.ROOT] = np.where(np.isfinite(roots), roots, fits[m.ROOT])
            return fits
        chosen = np.flatnonzero(np.abs(fits[m.ROOT]) > _WORTH_A_REFIT)
        refits = fit_with_tails(values[:, chosen], self.excess.null, self.tails, True)
        # A refit that fails changes nothing, and one of the other sign finds no effect of this one.
        chosen, refits = chosen[np.isfinite(refits[m.ROOT])], refits[:, np.isfinite(refits[m.ROOT])]
        fits[m.ROOT, chosen] = refits[m.ROOT] * (refits[m.ROOT] * fits[m.ROOT, chosen] > 0)
        fits[m.TAIL_LIMIT, chosen] = refits[m.TAIL_LIMIT]
        return fits

    def tail_limit(self, fits: np.ndarray) -> np.ndarray:
        return fits[m.TAIL_LIMIT]

    def both_tail_limits(self, values: np.ndarray) -> np.ndarray:
        with viewed(values) as block:
            return both_tail_limits(block, values.shape[1], self.null.model, self.tails)

    def _quasi_poisson(self, values: np.ndarray) -> np.ndarray:
        fits = fit_features(values, self.null, "wald", m.TAIL_LIMIT + 1)
        tested = (fits[m.STATUS] == m.OK) | (fits[m.STATUS] == m.INFINITE)
        r = np.where(tested, np.copysign(np.sqrt(np.abs(fits[m.RATIO])), fits[m.COEF]), np.nan)
        fits[m.ROOT], fits[m.TAIL_LIMIT] = r * self.scale / self.widening, np.inf
        return fits

    def z(self, fits: np.ndarray, design: Design | None = None) -> np.ndarray:
        if design is None or len(self.null.model.start) <= 2:
            return one_sided(fits) / self.scale
        # Missing values leave fewer events for each covariate.
        shares = fits[m.COUNT] / len(design.rows)
        shares[shares > 0.9] = 1
        measured = _SHARES[: 1 + np.count_nonzero(shares.min(initial=1) < _SHARES)]
        for share in set(measured[1:]) - set(self._scales):
            self._scales[share] = null_scale(design, self.reference, self.tails, share)
        scales = [self._scales[share] for share in measured[1:]]
        return one_sided(fits) / np.interp(1 / shares, 1 / measured, [self.scale, *scales])
