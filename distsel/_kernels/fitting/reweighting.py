"""Solve one grid point of a joint fit: descend on the losses' quadratic model, and form it anew.

The layout is that of `joint`, and `losses` is a `record_list` of each study's `Likelihood`.
"""

from typing import Any, NamedTuple

import numpy as np

from distsel._kernels.families import GAUSSIAN
from distsel._kernels.fitting.joint import (
    CONVERGED,
    NOT_CONVERGED,
    Limits,
    Penalty,
    Stacked,
    all_awake,
    descend_jointly,
    joint_penalty,
)
from distsel._kernels.fitting.likelihood import SETTLED, settle
from distsel._kernels.fitting.vectors import add_row
from distsel._kernels.jit import helper, kernel

_MAX_REWEIGHTINGS = 300


class _State(NamedTuple):
    beta: np.ndarray  # (features, studies)
    eta: np.ndarray
    weights: np.ndarray
    residuals: np.ndarray
    objective: float
    separated: bool  # whether some study's deviance is below its floor


@helper
def _moved(
    stacked: Stacked,
    losses: Any,
    floors: np.ndarray,
    penalty: Penalty,
    start: np.ndarray,
    eta: np.ndarray,
    beta: np.ndarray,
) -> _State:
    """The state at `beta`, given the predictor `eta` at the coefficients `start`."""
    x, edges, eta = stacked.x, stacked.edges, eta.copy()
    weights, residuals = np.empty(len(eta)), np.empty(len(eta))
    objective, separated = joint_penalty(penalty, beta, stacked.measured), False
    for m in range(len(losses)):
        loss, first, stop = losses[m], edges[m], edges[m + 1]
        for j in range(len(beta)):
            if beta[j, m] != start[j, m]:
                add_row(eta, beta[j, m] - start[j, m], x, j, first, stop)
        deviance = settle(loss, SETTLED, eta[first:stop], residuals[first:stop])
        share, curvature = 1 / (stop - first), loss.curvature
        for i in range(first, stop):
            weights[i], residuals[i] = curvature[i - first] * share, residuals[i] * share
        objective, separated = objective + deviance * share / 2, separated or deviance < floors[m]
    return _State(beta, eta, weights, residuals, objective, separated)


@helper
def _largest_change(old: np.ndarray, new: np.ndarray) -> float:
    largest = 0.0
    for a, b in zip(old.ravel(), new.ravel()):  # noqa: B905
        if a != b:
            largest = max(largest, abs(a - b))
    return largest


@helper
def _ahead(old: np.ndarray, new: np.ndarray, momentum: float) -> np.ndarray:
    """Beyond `new` as seen from `old`, but no coefficient leaves or crosses zero."""
    beta = new.copy()
    flat, before = beta.ravel(), old.ravel()
    for k in range(len(flat)):
        further = flat[k] + momentum * (flat[k] - before[k])
        flat[k] = further if further * flat[k] > 0 else 0.0
    return beta


@kernel
def reweight(
    stacked: Stacked,
    losses: Any,
    floors: np.ndarray,
    penalty: Penalty,
    entry: float,
    limits: Limits,
    hurry: bool,
    beta: np.ndarray,
    eta: np.ndarray,
) -> tuple[int, np.ndarray, np.ndarray]:
    """From `beta`, whose predictor is `eta`, to a stationary point. Returns a status and both.

    The penalty is not convex, so a point halfway along a bad step need not be better. The step is
    solved again instead, at twice the curvature, until the objective does not rise.

    The model's diagonal curvature is far too high where a study is fitted closely, and then it
    takes hundreds of steps. With `hurry`, each is solved no more finely than the last one was
    long, and Nesterov's momentum carries it on for as long as that lowers the objective. The end
    is as stationary, but need not be the same point.
    """
    state = _moved(stacked, losses, floors, penalty, beta, eta, beta)
    sleepers, damping, streak, pull = all_awake(stacked), 1.0, 0, 0.0
    for _ in range(_MAX_REWEIGHTINGS):
        weights, residuals, found = state.weights.copy(), state.residuals.copy(), state.beta.copy()
        curvature = 0.0
        for i in range(len(weights)):
            weights[i] *= damping
            curvature += weights[i] / len(losses)
        own = Limits(limits.max_size, max(limits.tolerance, hurry * pull), limits.cycles)
        status = descend_jointly(stacked, weights, residuals, penalty, entry, found, own, sleepers)
        if status != CONVERGED:
            return status, beta, eta
        new = _moved(stacked, losses, floors, penalty, state.beta, state.eta, found)
        if losses[0].family == GAUSSIAN:
            return CONVERGED, new.beta, new.eta
        if not new.objective <= state.objective + 1e-13 * abs(state.objective):
            damping *= 2
            continue
        # A step times its curvature is the gradient that caused it.
        pull = curvature * _largest_change(state.beta, found)
        if pull < limits.tolerance:
            return CONVERGED, new.beta, new.eta
        if new.separated:
            break
        state, damping, streak = new, max(damping / 2, 1.0), streak + 1
        if hurry and streak > 1:
            further = _ahead(beta, found, (streak - 1) / (streak + 1))
            trial = _moved(stacked, losses, floors, penalty, found, new.eta, further)
            state, streak = (trial, streak) if trial.objective < new.objective else (new, 1)
        beta = found
    return NOT_CONVERGED, beta, eta
