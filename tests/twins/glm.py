import numpy as np

from twins.cox import three_tests


def mean_and_variance(family, eta):
    if family == "gaussian":
        return eta, np.ones_like(eta)
    mean = 1 / (1 + np.exp(-eta)) if family == "binomial" else np.exp(eta)
    return mean, mean * (1 - mean) if family == "binomial" else mean


def derivatives(v, beta, y, family):
    eta = v @ beta
    mean, variance = mean_and_variance(family, eta)
    cumulant = {"gaussian": eta**2 / 2, "binomial": np.logaddexp(0, eta), "poisson": mean}[family]
    return (y * eta - cumulant).sum(), v.T @ (y - mean), v.T * variance @ v


def marginal_fit(x, covariates, y, family):
    """`covariates` include the intercepts."""
    keep = ~np.isnan(x)
    v = np.column_stack([covariates, x])[keep]
    return three_tests(lambda v, beta: derivatives(v, beta, y[keep], family), v)


def firth_logistic(v, y):
    """The coefficients and standard errors that maximise l + ½·log det I."""
    beta = np.zeros(v.shape[1])
    for _ in range(500):
        mean, variance = mean_and_variance("binomial", v @ beta)
        inverse = np.linalg.inv(v.T * variance @ v)
        leverage = variance * np.einsum("ij,ij->i", v @ inverse, v)
        step = inverse @ v.T @ (y - mean + leverage * (0.5 - mean))
        beta += step / max(np.abs(step).max(), 1)
        if np.abs(step).max() < 1e-8:
            break
    return beta, np.sqrt(np.diag(inverse))
