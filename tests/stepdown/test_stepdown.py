import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import distsel as ds
from distsel._design.design import prepare
from distsel._stepdown import linear, tasks
from distsel._stepdown.plan import Choice, make_plan
from distsel._stepdown.rules import Rule
from support import COX, HERE, OUTCOMES, REFERENCE, all_outcomes, assert_same_table
from twins import stepdown as twin

pytestmark = pytest.mark.filterwarnings("ignore:Too few resamples", "ignore:With covariates")

SIDES = {"two-sided": np.abs, "greater": np.positive, "less": np.negative}
P_VALUES = ["p_value", "p_adjusted"]


@pytest.mark.parametrize("block_size", [1, 7, 60])
@pytest.mark.parametrize("method", ["maxT", "minP"])
def test_agrees_with_multtest(method, block_size, client, tmp_path):
    study = ds.read(REFERENCE / "stepdown.csv", store=tmp_path / "s", block_size=block_size)
    expected = pd.read_csv(REFERENCE / "stepdown.expected.csv", index_col="feature")
    for outcome in (ds.Binomial("group"), ds.Gaussian("group")):
        test = ds.stepdown(study, outcome, method=method, client=client)
        assert_allclose(test.table[P_VALUES], expected[["p_value", method]], atol=1e-12, rtol=0)
        assert test.exact
        assert len(test.null_distribution) == 924
        assert (test.monte_carlo_error == 0).all()


@pytest.mark.parametrize("family", OUTCOMES)
@pytest.mark.parametrize("method", ["maxT", "minP", "romano-wolf"])
@pytest.mark.parametrize(
    ("alternative", "adjust", "strata"),
    [("two-sided", None, None), ("greater", "age", None), ("less", "age", "site")],
)
def test_agrees_with_brute_force(family, method, alternative, adjust, strata, monkeypatch):
    monkeypatch.setattr(tasks, "_PRODUCT", (200, 70))
    x, samples = all_outcomes(1, n=45, p=400, tied=True)
    x.iloc[:, 1:6] = (x.iloc[:, 1:6] > 1) * 1.0
    x["g6"] = -x.g0
    study, outcome = ds.Study(x, samples), OUTCOMES[family]
    options = {"method": method, "alternative": alternative, "adjust": adjust, "strata": strata}
    test = ds.stepdown(study, outcome, resamples=150, seed=3, **options)

    values, z = x.to_numpy(float), samples[["age"] if adjust else []].to_numpy() - 60
    intercepts = pd.get_dummies(samples.site).to_numpy(float) if strata else np.ones((45, 1))
    response = samples.time.to_numpy(), samples.event.to_numpy() == 1
    if family != "cox":
        response = samples[outcome._columns["y"]].to_numpy()
    residuals, u = twin.null_model(family, values, z, intercepts, response)
    design = prepare(study, outcome, adjust, strata)
    (own,) = make_plan([design], [Choice(method, "auto")], 150, 3, 0, Rule()).tests
    draw = own.scheme.draw(range(150))  # before the covariates are removed again
    draws = draw.of(own.statistic.outcome if draw.is_index else 1).T
    if method == "romano-wolf":
        null = (u / np.linalg.norm(u, axis=0)).T @ np.column_stack([np.ones(45), draws])
    else:
        residuals *= np.linalg.norm(draws[:, 0]) / np.linalg.norm(residuals)
        for inside in intercepts.T == 1:
            assert abs(np.sort(draws[inside].T) - np.sort(residuals[inside])).max() < 1e-7
        basis = np.column_stack([intercepts, z])
        null = twin.correlations(values, np.column_stack([residuals, draws]), basis)
    assert_allclose(test.table.statistic, null[:, 0], atol=1e-7)
    null = SIDES[alternative](null)
    expected = (twin.min_p if method == "minP" else twin.max_t)(null[:, 0], null)
    assert_allclose(test.table[P_VALUES].T, expected, atol=1e-12)
    if method != "minP":
        assert_allclose(test.null_distribution, null[:, 1:].max(axis=0), atol=1e-7)


@pytest.mark.parametrize("adjusted", [False, True])
def test_small_stratified_designs_are_enumerated(adjusted):
    random = np.random.default_rng(0)
    x, z = random.normal(size=(7, 9)), random.normal(size=(7, 1))[:, :adjusted]
    y, strata = np.array([1.0, 5, 2, 5, 2, 3, 7]), np.array([0, 1, 0, 1, 0, 1, 0])
    test = ds.stepdown(x, ds.Gaussian(y), method="maxT", adjust=z, strata=strata)
    basis = np.column_stack([strata, 1 - strata, z])
    orders = [o for o in itertools.permutations(range(7)) if (strata[list(o)] == strata).all()]
    null = abs(twin.correlations(x, twin.residualise(y, basis)[np.array(orders).T], basis))
    assert len(test.null_distribution) == (144 if adjusted else 36)
    assert_allclose(test.table[P_VALUES].T, twin.max_t(null[:, 0], null), atol=1e-12)


@pytest.mark.parametrize("strata", [None, [0, 1] * 5])
def test_random_permutations_converge_to_the_exact_test(strata):
    random = np.random.default_rng(1)
    x, y = random.normal(size=(10, 5)), ds.Gaussian([0, 0, 1, 1, 2, 2, 3, 3, 4, 9])
    exact = ds.stepdown(x, y, strata=strata, resamples=300_000)
    drawn = ds.stepdown(x, y, strata=strata, resamples=14_000)
    assert exact.exact
    assert not drawn.exact
    gaps = abs(drawn.table.p_adjusted - exact.table.p_adjusted)
    assert (gaps <= 4 * drawn.monte_carlo_error).all()


@pytest.mark.parametrize("method", ["auto", "maxT", "minP", "romano-wolf"])
def test_blocks_workers_and_precision_change_no_p_value(method, cluster, tmp_path, monkeypatch):
    x, samples = all_outcomes(2, n=40, p=600)
    x.iloc[:, 300:] = np.round(x.iloc[:, 300:] / 2)
    study, outcome = ds.Study(x, samples), COX if method == "auto" else ds.Binomial("case")

    def p_values(study, **options):
        test = ds.stepdown(study, outcome, method=method, resamples=2500, **options)
        return test.table[P_VALUES]

    expected = p_values(study)
    assert expected.min(axis=None) >= 1 / 2501
    assert_array_equal(p_values(study.save(tmp_path / "a", 11), client=cluster), expected)
    assert_array_equal(p_values(study.select(x.columns[::-1]))[::-1], expected)
    assert not p_values(study, seed=1).equals(expected)
    monkeypatch.setattr(linear, "_SINGLE_SAMPLES", 0)
    monkeypatch.setattr(tasks, "RESAMPLE_BYTES", 100_000)
    assert_array_equal(p_values(study), expected)


def test_a_resample_does_not_depend_on_how_many_there_are():
    study = ds.Study(*all_outcomes(3))
    few, many = (ds.stepdown(study, COX, resamples=b).null_distribution for b in (37, 3000))
    assert_allclose(few, many[:37], rtol=1e-12)


@pytest.mark.parametrize("method", ["auto", "maxT", "minP", "romano-wolf"])
def test_bad_features_change_no_other_p_value(method, tmp_path):
    x, samples = all_outcomes(4, p=5)
    x["g1"] = x.g1.mask(x.g2 > 1)
    bad = x.assign(flat=1.0, empty=np.nan, endless=-np.inf, twice=2 * samples.age)
    options = {"method": method, "adjust": "age", "resamples": 200}
    with pytest.warns(UserWarning, match="feature") as caught:
        table = ds.stepdown(ds.Study(bad, samples).save(tmp_path / "s", 1), COX, **options).table
    assert f"Filled in {x.g1.isna().sum()} missing values of 1 feature" in str(caught[1].message)
    assert list(table.status[5:]) == ["constant", "constant", "invalid", "collinear"]
    assert table[5:][P_VALUES].isna().all(axis=None)
    filled = ds.stepdown(ds.Study(x.fillna(x.mean()), samples), COX, **options).table
    assert_same_table(table[:5].drop(columns="effect"), filled.drop(columns="effect"))
    assert_allclose(table.effect[:5], ds.screen(ds.Study(x, samples), COX, adjust="age").table.coef)


def test_the_default_method_and_the_warnings():
    study = ds.Study(*all_outcomes(5, p=300))
    for family, outcome in OUTCOMES.items():
        method = ds.stepdown(study, outcome, adjust="age", resamples=99).options["method"]
        assert method == ("maxT" if family == "gaussian" else "calibrated")
        method = ds.stepdown(study, outcome, strata="site", resamples=99).options["method"]
        assert method == ("maxT" if family in ("gaussian", "binomial") else "calibrated")
    with pytest.warns(UserWarning, match="not exchangeable"):
        ds.stepdown(study, OUTCOMES["poisson"], adjust="age", method="maxT", resamples=99)
    risk = study.samples.event + study.samples.age / 20
    with pytest.warns(UserWarning, match="strongly predict"):
        ds.stepdown(study, COX, adjust=risk, method="maxT", resamples=99)
    for options in ({"resamples": 18}, {"resamples": 999, "method": "minP"}):
        with pytest.warns(UserWarning, match="Too few resamples"):
            assert not ds.stepdown(study, COX, **options).selected
    assert ds.stepdown(study, COX, resamples=19).selected == ["g0"]


@pytest.mark.parametrize("family", OUTCOMES)
@pytest.mark.parametrize("method", ["maxT", "romano-wolf"])
def test_strata_that_leave_nothing_to_permute(family, method):
    with pytest.raises(ds.DataError, match="nothing to permute"):
        ds.stepdown(
            ds.Study(*all_outcomes(6)), OUTCOMES[family], strata=np.arange(60), method=method
        )


def test_the_command_and_saved_results(cli, tmp_path):
    flags = ["--outcome", "group", "--family", "binomial", "-o", tmp_path / "t.csv"]
    flags += ["--method", "maxT"]
    done = cli("stepdown", REFERENCE / "stepdown.csv", *flags, "--save", tmp_path / "t.zip")
    assert "all 924 relabellings" in done.stdout
    expected = pd.read_csv(REFERENCE / "stepdown.expected.csv")
    assert_allclose(pd.read_csv(tmp_path / "t.csv").p_adjusted, expected.maxT)
    for path in (tmp_path / "t.zip", HERE / "formats/stepdown-1.zip"):
        test = ds.load(path)
        assert_allclose(test.table.p_adjusted, expected.maxT)
        assert set(test.selected) == set(expected.feature[expected.maxT <= 0.05])
        assert len(test.null_distribution) == 924
