"""Effects per standard deviation, and those that allow for selection."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import distsel as ds
from support import COX, HERE, OUTCOMES, all_outcomes, three_studies


@pytest.mark.parametrize("more", [{}, {"adjust": "age"}, {"weights": "age"}], ids=str)
@pytest.mark.parametrize("family", OUTCOMES)
def test_effects_per_sd_are_those_of_standardised_features(family, more, tmp_path):
    x, samples = all_outcomes(0, n=100, p=5)
    x = (x * [30, 0.01, 1, 5, 2] + 1000).assign(g1=lambda x: x.g1.mask(samples.age > 70))
    ds.screen(ds.Study(x, samples), OUTCOMES[family], top=2, **more).save(tmp_path / "hits")
    scaled = ds.screen(ds.Study(x / x.std(), samples), OUTCOMES[family], top=2, **more)
    assert_allclose(ds.load(tmp_path / "hits").effects(per="sd"), scaled.effects(), rtol=1e-4)


def test_several_studies_use_the_deviation_within_them():
    parts = [(x * (k + 1) + 9 * k, s) for k, (x, s) in enumerate(three_studies(0, uneven=False))]
    hits = ds.screen([ds.Study(*part) for part in parts], COX)
    within = np.sqrt(sum(x.var() for x, _ in parts) / 3)
    assert_allclose(hits.effects(per="sd").hazard_ratio, np.exp(hits.table.coef * within))
    with pytest.raises(ds.DataError, match="kept no standard deviations"):
        ds.load(HERE / "formats/screening-1.zip").effects(per="sd")


def test_the_conditional_estimate_maximises_its_likelihood():
    random = np.random.default_rng(0)
    x = random.normal(size=(2000, 200))
    y = random.random(2000) < 1 / (1 + np.exp(-x[:, :4] @ [0.6, -0.2, 0.17, 0.2]))
    hits = ds.screen(x, ds.Binomial(y), test="wald")
    effects, c = np.log(hits.effects()), stats.norm.isf(0.5 / 200)
    assert effects.conditional.notna().equals(hits.table.selected)
    for name in hits.selected:
        z, se = hits.table.loc[name, ["z", "se"]]

        def deviance(mean, z=z):
            return (z - mean) ** 2 + 2 * np.log(
                stats.norm.cdf(mean - c) + stats.norm.cdf(-mean - c)
            )

        best = optimize.minimize_scalar(deviance)
        found = effects.loc[name].filter(like="conditional").to_numpy() / se
        assert found[0] == pytest.approx(best.x, abs=1e-4)
        assert_allclose(deviance(found[1:]) - best.fun, stats.chi2.isf(0.05, 1), rtol=1e-4)
    assert_allclose(effects.iloc[0, 3:], effects.iloc[0, :3], rtol=1e-6)


@pytest.mark.parametrize("rule", [{}, {"fdr": 0.1}, {"top": 5}], ids=str)
def test_selected_hits_intervals_cover_the_truth(rule):
    truth, found = np.repeat([0.12, 0], [20, 480]), []
    for random in map(np.random.default_rng, range(40)):
        x = random.normal(size=(400, 500))
        hits = ds.screen(x, ds.Gaussian(x @ truth + random.normal(size=400)), **rule)
        found.append(hits.effects().assign(truth=truth).loc[hits.selected])
    found = pd.concat(found)
    assert found.truth.between(found.lower, found.upper).mean() < 0.8
    assert found.truth.between(found.conditional_lower, found.conditional_upper).mean() > 0.9
