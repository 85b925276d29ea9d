"""Which marginal test a design gets."""

from distsel._design.capabilities import LIKELIHOODS, Capabilities
from distsel._design.design import Design
from distsel._design.null import fit_null
from distsel._marginal.calibration import RStarTest
from distsel._marginal.robust import RobustTest
from distsel._marginal.tests import LeastSquaresTest, MarginalTest
from distsel._support.messages import warn


def likelihood_test(name: str) -> Capabilities:
    """Of the tests "lr" and "score"."""
    advice = (
        f"test={name!r} is not valid with weights, cluster or FineGray, which need the sandwich "
        "variance. Use the default test, or 'wald'."
    )
    return Capabilities("This test", LIKELIHOODS, ["offset", "interaction"], True, {"": advice})


def marginal_test(design: Design, name: str = "auto") -> MarginalTest:
    null = fit_null(design)
    _check_strata(design)
    if not design.is_plain:
        return RobustTest.of(design, null, name)
    if design.family.least_squares:
        return LeastSquaresTest(name, null)
    return RStarTest.of(design, null) if name == "auto" else MarginalTest(name, null)


def _check_strata(design: Design) -> None:
    n, count = len(design.strata), design.strata.max() + 1
    if design.family.binary and count > 1 and n < 10 * count:
        warn(
            f"Logistic regression with an intercept for each of {count:,} small strata is biased. "
            "For matched sets, use conditional logistic regression: Cox with equal times, the "
            "cases as events, and these strata."
        )
