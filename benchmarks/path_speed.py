"""Lasso paths at 500 × 20,000 beside glmnet, adelie and skglm, on one core.

Needs R's glmnet and skglm. adelie needs an older NumPy, so give the Python of its own
environment as an argument: python path_speed.py /path/to/env/bin/python
"""

import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import distsel as ds
from common import best_time, one_core, run_r

N, P, EFFECTS = 500, 20_000, 20

# The peers get standardised columns in their own memory order, and our lambdas.
GLMNET = """
suppressMessages(library(glmnet))
family <- if (cox) "cox" else "gaussian"
if (cox) y <- cbind(time = y, status = event)
seconds <- best_time(function() fit <<- glmnet(x, y, family, lambda = lambdas, standardize = FALSE))
give("seconds", seconds); give("coef", as.matrix(fit$beta))
"""
ADELIE = """
import sys, time, numpy as np, adelie as ad
data = np.load(sys.argv[1]); x, y = np.asfortranarray(data["x"]), data["y"]
glm = ad.glm.cox(0 * y, y, data["event"] * 1.0) if data["cox"] else ad.glm.gaussian(y)
times = []
for _ in range(3):
    start = time.perf_counter()
    state = ad.grpnet(x, glm, lmda_path=data["lambdas"], early_exit=False, progress_bar=False,
                      intercept=not data["cox"], n_threads=1)
    times.append(time.perf_counter() - start)
np.savez(sys.argv[1], seconds=min(times), coef=state.betas.toarray())
"""


def glmnet(**data):
    r = run_r(GLMNET, **data)
    return r["seconds"][0], r["coef"].reshape(-1, P)


def adelie(**data):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.npz")
        np.savez(path, **data)
        command = ["env", "OMP_NUM_THREADS=1", sys.argv[1], "-c", ADELIE, path]
        subprocess.run(command, check=True)
        with np.load(path) as result:
            return float(result["seconds"]), result["coef"]


def skglm(x, y, event, cox, lambdas):
    from skglm import Lasso, datafits, penalties, solvers

    def path(values):
        if not cox:
            return Lasso(fit_intercept=False).path(x, y - y.mean(), values)[1].T
        target, datafit, coefs = np.column_stack([y, event]), datafits.Cox(False), [np.zeros(P)]
        datafit.initialize(x, target)
        for value in values:
            solver, start = solvers.ProxNewton(fit_intercept=False), coefs[-1].copy()
            coefs.append(solver.solve(x, target, datafit, penalties.L1(value), start, x @ start)[0])
        return np.array(coefs[1:])

    path(lambdas[:10])
    # skglm's Cox path slows down so much that only its first half is timed.
    return best_time(lambda: path(lambdas[:50]), 1) if cox else best_time(lambda: path(lambdas))


def violation(coef, x, y, event, cox, lambdas):
    """The largest breach of the optimality conditions, over all steps and features."""
    eta = x @ coef.T
    residuals = (y - y.mean())[:, None] - eta
    if cox:
        risk, at_risk = np.exp(eta), y[None, :] >= y[event][:, None]
        residuals = event[:, None] - risk * (at_risk.T @ (1 / (at_risk @ risk)))
    gradient, level = residuals.T @ x / N, lambdas[: len(coef), None]
    return np.where(coef == 0, abs(gradient) - level, abs(gradient - np.sign(coef) * level)).max()


def main():
    random = np.random.default_rng(0)
    x = random.standard_normal((N, P))
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    eta = x[:, :EFFECTS] @ (0.5 * (-1.0) ** np.arange(EFFECTS))
    death, censoring = random.exponential(size=N) * np.exp(-eta), random.exponential(2, N)
    event = death <= censoring
    print("| outcome | program | seconds | × distsel | steps | largest violation |")
    print("|---|---|---|---|---|---|")
    for cox, y in [(False, eta + random.normal(size=N)), (True, np.minimum(death, censoring))]:
        outcome, name = (ds.Cox(y, event), "Cox") if cox else (ds.Gaussian(y), "Gaussian")
        ours, path = best_time(lambda outcome=outcome: ds.fit_path(x, outcome), 5)
        coef = np.array(
            [path.model(t).coef.reindex(range(P), fill_value=0) for t in path.steps.index]
        )
        data = {"x": np.asfortranarray(x), "y": y, "event": event, "cox": cox}
        data["lambdas"] = path.steps["lambda"].to_numpy().copy()
        rows = {"distsel": (ours, coef), "glmnet": glmnet(**data), "skglm": skglm(**data)}
        rows |= {"adelie": adelie(**data)} if sys.argv[1:] else {}
        for program, (seconds, coef) in rows.items():
            gap = violation(coef, **data)
            cells = f"{seconds:.2f} | {seconds / ours:.1f} | {len(coef)} | {gap:.0e}"
            print(f"| {name} | {program} | {cells} |")
        seconds, path = best_time(lambda y=outcome: ds.fit_path(x, y, penalty="gamma"), 5)
        cells = f"{seconds:.2f} | {seconds / ours:.1f} | {len(path.steps)}"
        print(f"| {name} | distsel, γ = 2 | {cells} | |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with one_core():
        main()
