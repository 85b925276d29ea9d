"""A family that is defined in one file outside the package runs through every fit."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import distsel as ds
from distsel._outcomes.family import Family
from gamma_family import Gamma, GammaFamily, GammaLoss
from support import assert_same_table, survival_frame

COST = Gamma("cost")


def costs(seed, n=200):
    x, samples = survival_frame(seed, n=n, p=30)
    mean = np.exp(3 + 0.7 * x.g0 - 0.5 * x.g1 + 0.02 * samples.age)
    return ds.Study(x, samples.assign(cost=np.random.default_rng([seed, 1]).exponential(mean)))


def maximum_likelihood(study, features):
    z = np.column_stack(
        [np.ones(len(study.samples)), study.samples.age, study.to_frame()[features]]
    )
    y = study.samples.cost.to_numpy()
    fit = minimize(
        lambda b: np.sum(y * np.exp(-z @ b) + z @ b),
        np.linalg.lstsq(z, np.log(y))[0],
        jac=lambda b: z.T @ (1 - y * np.exp(-z @ b)),
        tol=1e-10,
    )
    return fit.x[1:], np.exp(z @ fit.x)


def test_a_path_is_optimal():
    study = costs(0)
    path, x = ds.fit_path(study, COST, folds=3, lambdas=20, tol=1e-12), study.to_frame()
    model = path.model("cv.min")
    residuals = study.samples.cost / model.predict(study, "response") - 1
    gradient = (residuals @ x / len(x) / x.std(ddof=0)).abs() / model.options["lambda"]
    assert {"g0", "g1"} <= set(model.selected)
    assert_allclose(gradient[model.selected], 1, atol=1e-4)
    assert gradient.max() < 1 + 1e-4
    assert abs(residuals.mean()) < 1e-6


@pytest.mark.parametrize("method", [partial(ds.boost, steps=80), partial(ds.fit_joint, lambdas=10)])
def test_fits_of_several_studies_give_its_estimates(method, tmp_path):
    studies = [costs(1), costs(2)]
    method(studies, COST, adjust="age").save(tmp_path / "fit.zip")
    fit = ds.load(tmp_path / "fit.zip")
    assert {"g0", "g1"} <= set(fit.selected)
    for study, model in zip(studies, fit.models, strict=True):
        coef, mean = maximum_likelihood(study, model.selected)
        assert_allclose(model.coef, coef, rtol=1e-5)
        assert_allclose(model.predict(study, "response"), mean, rtol=1e-5)


def test_it_is_evaluated_on_a_process_cluster(cluster):
    judge = partial(ds.evaluate, costs(3), COST, partial(ds.boost, steps=40), splits=2)
    table = judge(client=cluster).table
    assert (table.r2 > 0.1).all()
    assert_same_table(table, judge().table, rtol=1e-6)


def test_screening_says_that_it_needs_more():
    with pytest.raises(ds.DataError, match=r"screen does not support Gamma.*fit_path"):
        ds.screen(costs(0), COST)


def test_an_error_in_its_loss_comes_back_from_a_kernel(monkeypatch):
    at, calls = GammaLoss.at, iter(range(100))

    def failing(self, eta):
        assert next(calls, None) is not None, "worn out"
        return at(self, eta)

    monkeypatch.setattr(GammaLoss, "at", failing)
    with pytest.raises(AssertionError, match="worn out"):
        ds.boost(costs(0), COST)


def test_its_saved_model_opens_without_its_code(tmp_path, monkeypatch):
    study = costs(0)
    model = ds.fit_path(study, COST, lambdas=5).model(2)
    model.save(tmp_path / "model.zip")
    monkeypatch.delitem(Family._kinds, GammaFamily.kind)
    loaded = ds.load(tmp_path / "model.zip")
    assert_allclose(loaded.predict(study), model.predict(study))
    with pytest.raises(ds.DataError, match="Import the code that defines the family 'gamma'"):
        loaded.predict(study, "response")
