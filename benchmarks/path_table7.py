"""A row of Table 7 in the gamma lasso's supplement: predictive R² of the AICc choice."""

import warnings

import numpy as np

import distsel as ds
from distsel import simulate

RUNS = 40
PAPER = {0: 0.71, 2: 0.74, 10: 0.73}


def r_squared(gamma, seed):
    design = simulate.gamma_lasso(seed=seed)
    model = ds.fit_path(design.data, design.outcome, penalty="gamma", gamma=gamma).model("aicc")
    y = design.data.samples.y_new
    return 1 - (y - model.predict(design.data)).var() / y.var()


warnings.simplefilter("ignore")
print("| γ | R² ± standard error | paper |\n|---|---|---|")
for gamma, published in PAPER.items():
    runs = [r_squared(gamma, seed) for seed in range(RUNS)]
    print(f"| {gamma} | {np.mean(runs):.3f} ± {np.std(runs) / RUNS**0.5:.3f} | {published} |")
