"""What one study brings to a meta-analysis."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distsel._design.design import Design
from distsel._kernels.marginal import model as m
from distsel._marginal.choice import marginal_test
from distsel._marginal.information import Information
from distsel._marginal.tests import MarginalTest

# Rows after those of the fits. Checkpoints hold them.
_INFORMATION, _TAIL_LIMITS = -3, slice(-2, None)


class Evidence(NamedTuple):
    """An entry for each feature of the study."""

    coef: np.ndarray
    se: np.ndarray
    status: np.ndarray
    n: np.ndarray
    sd: np.ndarray
    span: np.ndarray  # of an infinite feature
    plain: np.ndarray  # the z before any calibration
    z: np.ndarray  # standard normal under the null, as far as the test allows
    information: np.ndarray
    tail_limits: np.ndarray  # (2, features) opposite a positive effect, and a negative one


@dataclass(frozen=True)
class StudyTest:
    marginal: MarginalTest
    information: Information

    @classmethod
    def of(cls, design: Design, name: str) -> "StudyTest":
        marginal = marginal_test(design, name)
        return cls(marginal, Information.of(design, marginal.reference))

    def fit(self, values: np.ndarray) -> np.ndarray:
        fits = self.marginal.fit(values, everywhere=True)
        return np.vstack([fits, self.information(values), self.marginal.both_tail_limits(values)])

    def finish(self, design: Design, fits: np.ndarray) -> Evidence:
        coef, se, plain, _, status, _, n, sd, _ = self.marginal.plain(fits)
        z, tested = plain.copy(), np.flatnonzero((status == m.OK) | (status == m.INFINITE))
        z[tested] = self.marginal.z(fits[:, tested], design)
        more = fits[_INFORMATION], fits[_TAIL_LIMITS]
        return Evidence(coef, se, status, n, sd, fits[m.SPAN], plain, z, *more)
