"""Family-wise error and power at 0.05, over 1,000 simulations of each case."""

import itertools
import warnings

import numpy as np
from scipy.special import expit

import distsel as ds
from distsel._engine.cluster import connect

RUNS, N, P, RESAMPLES = 1000, 200, 120, 999
EFFECT = {"cox": 0.35, "gaussian": 0.3, "binomial": 0.6, "poisson": 0.2}


def features(random, confounder):
    """A third each of correlated normal, skewed and rare binary features."""
    blocks = np.repeat(random.normal(size=(N, P // 10)), 10, axis=1)
    latent = 0.6 * blocks + 0.8 * random.normal(size=(N, P)) + 0.5 * confounder[:, None]
    normal, skewed, rare = np.split(latent, 3, axis=1)
    return np.hstack([normal, np.exp(skewed), rare > 1.9])


def outcome(family, eta, random):
    if family == "cox":
        time, censoring = random.exponential(size=N) * np.exp(-eta), random.exponential(2, N)
        return ds.Cox(np.minimum(time, censoring), time <= censoring)
    if family == "gaussian":
        return ds.Gaussian(eta + random.normal(size=N))
    if family == "binomial":
        return ds.Binomial(random.random(N) < expit(eta))
    return ds.Poisson(random.poisson(np.exp(eta)))


def holm(p):
    order = np.argsort(p)
    tested = np.count_nonzero(~np.isnan(p))
    passes = np.logical_and.accumulate(p[order] * (tested - np.arange(len(p))) <= 0.05)
    return passes[np.argsort(order)]


def run(family, confounded, effects, seed):
    random = np.random.default_rng([seed, confounded, effects])
    confounder = random.normal(size=N) * confounded
    x = features(random, confounder)
    # The first features of the first blocks matter; their whole blocks are then associated.
    causal = 10 * np.arange(effects)
    y = outcome(family, EFFECT[family] * x[:, causal].sum(axis=1) + 0.5 * confounder, random)
    adjust = confounder if confounded else None
    options = {"adjust": adjust, "resamples": RESAMPLES, "seed": seed}
    chosen = [
        ds.stepdown(x, y, method=m, **options).table.selected for m in ("auto", "romano-wolf")
    ]
    chosen = np.array([*chosen, holm(ds.screen(x, y, adjust=adjust).table.p_value.to_numpy())])
    return chosen[:, 10 * effects :].any(axis=1), chosen[:, causal].sum(axis=1) / max(effects, 1)


def case(design):
    warnings.simplefilter("ignore")
    return np.mean([run(*design, seed) for seed in range(RUNS)], axis=0)


if __name__ == "__main__":
    print("| outcome | confounder | effects | error: default, Romano-Wolf, Holm | power |")
    print("|---|---|---|---|---|")
    designs = list(itertools.product(EFFECT, (0, 1), (0, 3)))
    with connect(2, None) as client:
        for (family, confounded, effects), done in zip(
            designs, client.map(case, designs), strict=True
        ):
            errors, powers = done.result()
            cells = [", ".join(f"{e:.3f}" for e in errors), ", ".join(f"{p:.2f}" for p in powers)]
            cells[1] *= bool(effects)
            print(
                f"| {family} | {'yes' if confounded else 'no'} | {effects} | {' | '.join(cells)} |"
            )
