import numpy as np


def derivatives(v, beta, time, event, strata, efron):
    """The log partial likelihood, score and information, straight from their definitions."""
    eta = v @ beta
    loglik, score, information = 0.0, np.zeros(len(beta)), np.zeros((len(beta), len(beta)))
    for stratum, moment in sorted(set(zip(strata[event], time[event], strict=True))):
        at_risk = (strata == stratum) & (time >= moment)
        dying = (event & (time == moment))[at_risk]
        rows, relative = v[at_risk], eta[at_risk] - eta[at_risk].max()
        loglik += relative[dying].sum()
        score += rows[dying].sum(axis=0)
        for k in range(dying.sum()):
            weights = np.exp(relative) * (1 - efron * dying * k / dying.sum())
            mean = weights @ rows / weights.sum()
            loglik -= np.log(weights.sum())
            score -= mean
            information += (rows - mean).T * weights @ (rows - mean) / weights.sum()
    return loglik, score, information


def maximise(objective, size):
    beta = np.zeros(size)
    for _ in range(200):
        loglik, score, information = objective(beta)
        step = np.linalg.solve(information, score)
        if step @ score < 1e-22:
            break
        while objective(beta + step)[0] < loglik - 1e-12:
            step /= 2
        beta = beta + step
    return beta, loglik, information


def three_tests(objective, v):
    """For the last column of v: coef, se, and the Wald, likelihood-ratio and score z."""
    null, null_loglik, _ = maximise(lambda b: objective(v[:, :-1], b), v.shape[1] - 1)
    beta, loglik, information = maximise(lambda b: objective(v, b), v.shape[1])
    _, score, at_null = objective(v, np.append(null, 0))
    se = np.sqrt(np.linalg.inv(information)[-1, -1])
    return {
        "coef": beta[-1],
        "se": se,
        "wald": beta[-1] / se,
        "lr": np.sign(beta[-1]) * np.sqrt(2 * (loglik - null_loglik)),
        "score": score[-1] * np.sqrt(np.linalg.inv(at_null)[-1, -1]),
    }


def marginal_fit(x, covariates, time, event, strata, efron=True):
    keep = ~np.isnan(x)
    outcome = time[keep], event[keep] == 1, strata[keep], efron
    return three_tests(
        lambda v, b: derivatives(v, b, *outcome), np.column_stack([covariates, x])[keep]
    )
