"""The loss inside the kernels is the Python loss."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import distsel as ds
from distsel._design.design import prepare
from distsel._fitting import compiled
from distsel._kernels.fitting.likelihood import FLAT, least_rises, newton
from support import ENTRY, OUTCOMES, entering_late, three_studies

CURVED = {name: outcome for name, outcome in OUTCOMES.items() if name != "gaussian"}
CURVED |= {"entry": ENTRY, "entry-breslow": ds.Cox("time", "event", "breslow", entry="entry")}
ALL = OUTCOMES | CURVED


def weighted_loss(name):
    """With ties and strata; then some features, as columns, and a predictor."""
    x, samples = entering_late(three_studies(1, n=80, p=8))[0]
    design = prepare(ds.Study(x, samples), ALL[name], None, "site")
    weights = np.random.default_rng(0).uniform(0.5, 2, 80)
    loss = design.family.loss(design.response, weights, design.strata)
    x = np.ascontiguousarray(x)
    return loss, x, x @ np.linspace(0.6, -0.3, 8)


@pytest.mark.parametrize("name", ALL)
def test_values_and_derivatives_are_those_of_the_python_loss(name):
    loss, x, eta = weighted_loss(name)
    before, residuals, start = loss.at(eta.copy()), np.empty(80), eta.copy()
    deviance, beta, hessian = newton(
        compiled.compiled(loss), x, np.zeros(8), np.inf, eta, residuals
    )
    assert_allclose(hessian, x.T @ loss.hessian_product(before, x) + FLAT * np.eye(8), atol=1e-9)
    assert_allclose(hessian @ beta, before.residuals @ x, atol=1e-8)
    after = loss.at(start + x @ beta)
    assert deviance == pytest.approx(after.deviance, rel=1e-10)
    assert_allclose(residuals, after.residuals, rtol=1e-9, atol=1e-10)


@pytest.mark.parametrize("name", CURVED)
def test_the_rise_above_the_tangent_is_never_overstated(name, monkeypatch):
    monkeypatch.setattr(compiled, "record", lambda fields: fields)
    loss, x, eta = weighted_loss(name)
    point, fields = loss.at(eta), compiled.compiled(loss)
    fields = fields._replace(curvature=loss.curvature_bound(point), state=point.curvature)
    directions = np.hstack([x, x**3, -np.exp(x), x > 1.5])
    for length in (-2, -0.3, 0.001, 0.1, 0.5, 3):
        steps = length * directions
        rises = [(loss.at(eta + z).deviance - point.deviance) / 2 for z in steps.T]
        rises += point.residuals @ steps
        bounds = least_rises.py_func(fields, steps)
        assert (bounds <= rises + 1e-11).all()
        if length == 0.001:  # it is exact to second order
            assert_allclose(bounds[:8], rises[:8], rtol=0.01)
