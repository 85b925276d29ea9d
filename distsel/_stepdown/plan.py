"""Which statistic and which scheme each outcome gets. With the rule, that is all a task needs."""

from typing import Any, NamedTuple

import numpy as np

from distsel._design.design import Design
from distsel._design.null import fit_null, varying_strata
from distsel._design.projection import unit_length
from distsel._kernels.marginal.model import OK
from distsel._marginal.choice import marginal_test
from distsel._marginal.means import Means
from distsel._stepdown import cautions, schemes
from distsel._stepdown.calibrated import Calibrated
from distsel._stepdown.groups import GroupStatistic
from distsel._stepdown.linear import Correlation, Score
from distsel._stepdown.own import OwnStatistic
from distsel._stepdown.rules import Rule, Thresholds
from distsel._stepdown.statistic import Features, Statistic
from distsel._stepdown.studentized import OneSample, Studentized
from distsel._support.messages import DataError

PERMUTING = ("maxT", "minP")


class Choice(NamedTuple):
    method: str
    statistic: Any  # "auto" is the method's own, from before there were others


class Test(NamedTuple):
    statistic: Statistic
    scheme: schemes.Scheme
    offset: int = 0  # of its features among those of all outcomes


class Plan(NamedTuple):
    tests: list[Test]  # one for each outcome
    samples: int
    sign: int  # 0 for a two-sided test
    rule: Rule
    thresholds: Thresholds | None = None

    @property
    def resamples(self) -> int:
        return self.tests[0].scheme.count

    @property
    def exact(self) -> bool:
        return self.tests[0].scheme.exact

    def strength(self, statistics: np.ndarray) -> np.ndarray:
        return self.sign * statistics if self.sign else np.abs(statistics)

    def strength_of(self, features: Features) -> np.ndarray:
        return np.where(features.status == OK, self.strength(features.observed), np.nan)


def choose(design: Design, method: str, statistic: Any) -> Choice:
    """What "auto" means for this design."""
    family, named = design.family, statistic != "auto"
    if method not in ("auto", *PERMUTING) and named:
        raise DataError(f"method={method!r} has its own statistic. Use 'maxT' or 'minP'.")
    if method == "auto" and (named or family.compares_means):
        method = "maxT"
    if method == "auto":
        permutable = family.least_squares or (family.binary and not design.terms)
        return (
            Choice("maxT", "studentized")
            if permutable and design.is_plain
            else Choice("calibrated", "auto")
        )
    return Choice(method, "studentized" if family.compares_means and not named else statistic)


def _statistic(design: Design, choice: Choice, sign: int) -> Statistic:
    (method, name), family = choice, design.family
    if family.one_sample:
        means = Means.of(design)
        return OwnStatistic(design, name) if callable(name) else OneSample(means, name == "rank")
    if design.strata.any() and not varying_strata(design).any():
        raise schemes.nothing_to_permute()
    if callable(name):
        return OwnStatistic(design, name)
    if family.compares_means or (family.binary and name != "auto"):
        return GroupStatistic(design, name)
    if method == "calibrated":
        return Calibrated(design, marginal_test(design), not sign)
    null = fit_null(design)
    if method == "romano-wolf":
        return Score.of(design, null)
    cautions.check_exchangeable(design, null.eta, method)
    if name in ("studentized", "welch"):
        return Studentized(design, null)
    statistic = Correlation.of(design, null)
    return statistic.with_ranks() if name == "rank" else statistic


def make_plan(
    designs: list[Design], choices: list[Choice], resamples: int, seed: int, sign: int, rule: Rule
) -> Plan:
    """All outcomes get the same resamples, so that the rule knows how alike they are."""
    statistics = [_statistic(d, choice, sign) for d, choice in zip(designs, choices, strict=True)]
    if sign and not all(statistic.signed for statistic in statistics):
        raise DataError("A test of more than two groups has no direction. Leave out alternative.")
    design, columns = designs[0], np.hstack([statistic.design for statistic in statistics])
    n, clusters = len(design.rows), design.clusters
    scheme: schemes.Scheme
    if choices[0].method not in PERMUTING:
        # The normals of two outcomes are as correlated as their residuals.
        triangle = np.linalg.qr(unit_length(columns)).R
        mixes = (triangle * np.where(np.diag(triangle) < 0, -1, 1)[:, None]).T.round(12)
        own: list[Any] = [schemes.Normals(len(columns), resamples, seed, mix) for mix in mixes]
    else:
        if design.family.one_sample:
            scheme = schemes.Signs(np.arange(n) if clusters is None else clusters, resamples, seed)
        elif clusters is None:
            scheme = schemes.Permutations(
                schemes.joint_codes(columns), design.strata, resamples, seed
            )
        else:
            codes = schemes.joint_codes(columns)
            scheme = schemes.ClusterPermutations(codes, design.strata, clusters, resamples, seed)
        own = [scheme if choices[0].statistic == "auto" else scheme.quicker()] * len(designs)
    offsets = range(0, len(designs) * len(design.features), len(design.features))
    return Plan(list(map(Test, statistics, own, offsets)), n, sign, rule)
