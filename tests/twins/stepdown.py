"""Stepdown tests by brute force, from the full matrix of resampled statistics."""

import numpy as np

from twins import cox, glm


def residualise(values, basis):
    return values - basis @ np.linalg.lstsq(basis, values, rcond=None)[0]


def correlations(x, residuals, basis):
    """(features, columns of residuals)."""
    x, residuals = residualise(x, basis), residualise(residuals, basis)
    x, residuals = x / np.linalg.norm(x, axis=0), residuals / np.linalg.norm(residuals, axis=0)
    return x.T @ residuals * np.sqrt(len(x) - basis.shape[1])


def max_t(observed, null):
    """Own and adjusted p-values. `null` includes the observed labelling."""
    order = np.argsort(-observed)
    reached = [
        (null[order[k:]].max(axis=0) >= observed[j] - 1e-9).mean() for k, j in enumerate(order)
    ]
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(reached)
    return (null >= observed[:, None] - 1e-9).mean(axis=1), adjusted


def min_p(observed, null):
    own = max_t(observed, null)[0]
    p = (null[:, None, :] >= null[:, :, None] - 1e-9).mean(axis=2)
    return own, max_t(-own, -p)[1]


def cox_contributions(v, eta, time, event, strata):
    """The martingale residuals and ∫(v − v̄)dM, with Efron's ties."""
    residuals, u = event.astype(float), np.zeros(v.shape)
    for stratum, moment in set(zip(strata[event], time[event], strict=True)):
        at_risk = (strata == stratum) & (time >= moment)
        dying = at_risk & event & (time == moment)
        for k in range(dying.sum()):
            weights = at_risk * np.exp(eta) * (1 - dying * k / dying.sum())
            weights /= weights.sum()
            residuals -= weights
            u += (dying / dying.sum() - weights)[:, None] * (v - weights @ v)
    return residuals, u


def null_model(family, x, z, intercepts, outcome):
    """The null residuals, and each sample's contribution to each feature's efficient score."""
    if family == "cox":
        outcome = (*outcome, intercepts.argmax(axis=1))
        objective = lambda v, b: cox.derivatives(v, b, *outcome, True)  # noqa: E731
    else:
        z = np.column_stack([intercepts, z])
        objective = lambda v, b: glm.derivatives(v, b, outcome, family)  # noqa: E731
    q, v = z.shape[1], np.column_stack([z, x])
    beta = cox.maximise(lambda b: objective(z, b), q)[0]
    information = objective(v, np.append(beta, np.zeros(x.shape[1])))[2]
    if family == "cox":
        residuals, u = cox_contributions(v, z @ beta, *outcome)
    else:
        residuals = outcome - glm.mean_and_variance(family, z @ beta)[0]
        u = residuals[:, None] * v
    return residuals, u[:, q:] - u[:, :q] @ np.linalg.solve(
        information[:q, :q], information[:q, q:]
    )
