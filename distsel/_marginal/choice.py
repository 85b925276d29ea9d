"""Which marginal test a design gets."""

from typing import Any

from distsel._design.capabilities import LIKELIHOODS, MEANS, Capabilities
from distsel._design.design import Design
from distsel._design.null import NullFit, fit_null
from distsel._marginal.calibration import RStarTest
from distsel._marginal.comparison import MeansTest
from distsel._marginal.curvature import CurvedModifierTest, with_spline
from distsel._marginal.least_squares import PermutedResidualsTest
from distsel._marginal.robust import RobustTest
from distsel._marginal.spread import Spread, residual_spread
from distsel._marginal.tests import LeastSquaresTest, MarginalTest
from distsel._support.messages import collected, warn


def likelihood_test(name: str) -> Capabilities:
    """Of the tests "lr" and "score"."""
    advice = (
        f"test={name!r} is not valid with weights, cluster or FineGray, which need the sandwich "
        "variance. Use the default test, or 'wald'."
    )
    advices: dict[Any, str] = {
        "": advice,
        **dict.fromkeys(MEANS, "Use the default test, or 'wald'."),
    }
    return Capabilities("This test", LIKELIHOODS, ["offset", "interaction"], True, advices)


COMPARISON = Capabilities(
    "A comparison of means",
    MEANS,
    advice={"cluster": "stepdown does.", "": "Use distsel.Binomial or distsel.Gaussian."},
)


def marginal_test(design: Design, name: str = "auto") -> MarginalTest:
    if design.family.compares_means:
        return MeansTest.of(design, name)
    null = fit_null(design)
    _check_strata(design)
    if name == "auto" and (flexible := with_spline(design, null)):
        design.notes.append(
            "The modifier's own effect is curved. The p-values allow for that by a spline, but "
            "coef and se do not: for those, put the modifier's square or a spline of it in adjust."
        )
        with collected():  # of the spline's own coefficients
            test = _test(flexible, fit_null(flexible), name)
        return CurvedModifierTest(**vars(RobustTest.of(design, null, name, None)), flexible=test)
    return _test(design, null, name)


def _test(design: Design, null: NullFit, name: str) -> MarginalTest:
    spread = _spread(design, null) if design.family.least_squares and name == "auto" else None
    if not design.is_plain:
        return RobustTest.of(design, null, name, spread)
    if spread and spread.faults:
        return PermutedResidualsTest.of(design, null, spread)
    if design.family.least_squares:
        return LeastSquaresTest(name, null)
    return RStarTest.of(design, null) if name == "auto" else MarginalTest(name, null)


def _spread(design: Design, null: NullFit) -> Spread:
    residuals = (design.response.values - null.eta) / null.unit
    spread = residual_spread(residuals, null.eta / null.unit, null.covariates, design.strata)
    if spread.faults and not design.needs_sandwich:
        design.notes.append(
            f"The residuals are {' and '.join(spread.faults)}, which the t-test does not allow "
            "for. The p-values do."
        )
    return spread


def _check_strata(design: Design) -> None:
    n, count = len(design.strata), design.strata.max() + 1
    if design.family.binary and count > 1 and n < 10 * count:
        warn(
            f"Logistic regression with an intercept for each of {count:,} small strata is biased. "
            "For matched sets, use conditional logistic regression: Cox with equal times, the "
            "cases as events, and these strata."
        )
