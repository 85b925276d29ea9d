"""Stepdown tests beside multtest, nilearn and the bare product. Needs R's multtest and nilearn."""

import warnings

import numpy as np
from nilearn.mass_univariate import permuted_ols

import distsel as ds
from common import best_time, one_core, run_r

N, P, RESAMPLES = 200, 20_000, 10_000
PEER_P, PEER_RESAMPLES = 5_000, 1_000  # multtest's rate does not depend on these

MULTTEST = """
suppressMessages(library(multtest)); sink("/dev/null"); x <- t(x)
for (name in c("mt.maxT", "mt.minP"))
  give(name, best_time(function() get(name)(x, y, test = "t.equalvar", B = resamples), 2))
"""
GOLUB = """
suppressMessages(library(multtest)); sink("/dev/null"); data(golub)
result <- mt.maxT(golub, golub.cl, test = "t.equalvar", B = 50000)
give("x", golub); give("y", golub.cl); give("p", result$adjp[order(result$index)])
"""


def speed():
    random = np.random.default_rng(0)
    x, y = random.standard_normal((N, P)), np.arange(N) % 2
    genotypes = random.binomial(2, 0.3, (N, P)).astype(np.int8)

    def ours(values, method):
        return ds.stepdown(values, ds.Binomial(y), method=method, resamples=RESAMPLES)

    def product(dtype):
        a, b = np.ones((2048, N), dtype), np.ones((512, N), dtype)
        return 2048 * 512 / best_time(lambda: a @ b.T, 50)[0]

    def nilearn():
        return permuted_ols(y[:, None] * 1.0, x, n_perm=PEER_RESAMPLES, random_state=0, verbose=0)

    r = run_r(MULTTEST, x=x[:, :PEER_P], y=y, resamples=PEER_RESAMPLES)
    peers = {name: PEER_P * PEER_RESAMPLES / seconds[0] for name, seconds in r.items()}
    tests = P * RESAMPLES
    rates = {
        "distsel maxT": tests / best_time(lambda: ours(x, "maxT"))[0],
        "distsel maxT, genotypes": tests / best_time(lambda: ours(genotypes, "maxT"))[0],
        "distsel Romano-Wolf": tests / best_time(lambda: ours(x, "romano-wolf"))[0],
        "distsel minP": tests / best_time(lambda: ours(x, "minP"), 2)[0],
        **peers,
        "nilearn permuted_ols (single step)": P * PEER_RESAMPLES / best_time(nilearn, 2)[0],
        "bare product, float32": product(np.float32),
        "bare product, float64": product(np.float64),
    }
    print("| program | million tests/s | × multtest |\n|---|---|---|")
    for name, rate in rates.items():
        peer = peers["mt.minP" if "minP" in name else "mt.maxT"]
        print(f"| {name} | {rate / 1e6:.1f} | {rate / peer:.0f} |")


def golub():
    r = run_r(GOLUB)
    test = ds.stepdown(r["x"].reshape(38, -1), ds.Binomial(r["y"]), resamples=50_000)
    ours = test.table.p_adjusted.to_numpy()
    mean = np.clip((ours + r["p"]) / 2, 1 / 50_000, 1 - 1 / 50_000)
    gap = abs(ours - r["p"])
    print(
        f"\nGolub, 50,000 resamples: largest gap {gap.max():.4f}, or at most "
        f"{(gap / np.sqrt(2 * mean * (1 - mean) / 50_000)).max():.1f} standard errors; "
        f"{len(test.selected)} selected, mt.maxT {(r['p'] <= 0.05).sum()}"
    )


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Too few resamples")
    with one_core():
        speed()
        golub()
