"""Choose among the grid's fits.

The penalty shrinks real effects, so the fitted deviance rewards a low threshold for removing
bias, whatever else it lets in. The criterion therefore looks at an unpenalized refit of
each support. It charges for finding a feature, for each coefficient, and for an unusual pattern
of overlap, judged by the patterns of the other chosen features.
"""

import numpy as np
from scipy.special import gammaln

from distsel._joint.solver import Problem, Solution

# Of the misfit, log n per coefficient, log p per feature, and the patterns.
# benchmarks/joint_tuning.py compares other weights.
_WEIGHTS = np.array([1.0, 0.75, 1.0, 0.5])
_RIDGE = 0.01  # keeps a refit finite under separation


class Criterion:
    def __init__(self, problem: Problem, features: int) -> None:
        self.problem, self.features = problem, features
        self._refits: dict[tuple[int, bytes], float] = {}

    def _refit(self, m: int, rows: np.ndarray) -> float:
        """The misfit of study m's unpenalized fit on these features."""
        key = (m, rows.tobytes())
        if key not in self._refits:
            loss, point = self.problem.losses[m], self.problem.null[m]
            x = self.problem.x[rows, self.problem.parts[m]]
            if loss.has_intercept and not loss.quadratic:
                x = np.vstack([x, np.ones(x.shape[1])])
            for _ in range(0 if not len(rows) else 1 if loss.quadratic else 8):
                hessian = x @ loss.hessian_product(point, x.T) + _RIDGE * np.eye(len(x))
                step = np.linalg.solve(hessian, x @ point.residuals) @ x
                trials = (loss.at(point.eta + step / 2**k) for k in range(6))
                point, last = next((p for p in trials if p.deviance < point.deviance), point), point
                if last.deviance - point.deviance < 0.01:
                    break
            self._refits[key] = float(loss.misfit(point.deviance))
        return self._refits[key]

    def parts(self, solution: Solution) -> np.ndarray:
        chosen, losses = solution.beta != 0, self.problem.losses
        count, spans = len(losses), chosen.sum(axis=1)

        refitted = sum(self._refit(m, solution.rows[chosen[:, m]]) for m in range(count))
        # −2·log probability of the patterns, with a Dirichlet prior on how many studies share one.
        tally = np.bincount(spans, minlength=count + 1)[1:]
        ways = gammaln(count + 1) - gammaln(spans + 1) - gammaln(count - spans + 1)
        pattern = (
            gammaln(len(spans) + count / 2)
            - gammaln(count / 2)
            - (gammaln(tally + 0.5) - gammaln(0.5)).sum()
        )
        coefficients = chosen.sum(axis=0) @ np.log(self.problem.sizes)
        return np.array(
            [
                refitted,
                coefficients,
                len(spans) * np.log(self.features),
                2 * (pattern + ways.sum()),
            ]
        )

    def __call__(self, solution: Solution) -> float:
        return float(self.parts(solution) @ _WEIGHTS)
