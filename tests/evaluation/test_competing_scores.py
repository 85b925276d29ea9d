"""The scores of a Fine-Gray model, against their definitions over all pairs and samples."""

import numpy as np
import pytest

import distsel as ds
from recorded import COMPETING, recorded_study


def uncensored(samples, times):
    """The Kaplan-Meier curve of censoring, with events first at a tie."""
    time, censored = samples.time.to_numpy(), samples.status.to_numpy() == 0
    steps = np.unique(time[censored])
    leaving = np.array([np.sum(censored & (time == t)) for t in steps])
    factors = 1 - leaving / (leaving + np.array([np.sum(time > t) for t in steps]))
    return np.array([factors[steps <= t].prod() for t in times])


def test_the_scores_are_those_of_their_definitions():
    study, seen, tau = recorded_study(), {}, 8

    def procedure(train, outcome):
        seen.update(train=train.samples, model=ds.fit_path(train, outcome, lambdas=9).model(5))
        return seen["model"]

    report = ds.evaluate(study, COMPETING, procedure, splits=1, tau=tau, test_fraction=0.4)
    found, test = report.table.iloc[0], study.subset(~study.samples.index.isin(seen["train"].index))
    time, status = test.samples.time.to_numpy(), test.samples.status.to_numpy()
    risk, g = seen["model"].predict(test).to_numpy(), uncensored(seen["train"], time)
    agree = (risk[:, None] > risk) + 0.5 * (risk[:, None] == risk)
    later = (time > time[:, None]) | ((time == time[:, None]) & (status != 1))
    earlier = (time < time[:, None]) & (status == 2)
    pairs = (status == 1)[:, None] * (later | earlier)
    assert found.harrell_c == pytest.approx(np.average(agree, weights=pairs))
    g = np.where(time <= tau, g, np.inf)
    weights = pairs * (time < tau)[:, None] / g[:, None] / np.where(later, g[:, None], g)
    assert found.uno_c == pytest.approx(np.average(agree, weights=weights))

    grid = np.linspace(0, tau, 51)[1:]
    errors = (time[:, None] <= grid) * (status == 1)[:, None] - seen["model"].cumulative_incidence(
        test, grid
    )
    ended = (status > 0) / g
    weights = np.where(time[:, None] > grid, 1 / uncensored(seen["train"], grid), ended[:, None])
    assert found.brier == pytest.approx(np.mean(weights * errors.to_numpy() ** 2))
    assert report.plot().axes[1].get_ylabel() == "cumulative incidence"
