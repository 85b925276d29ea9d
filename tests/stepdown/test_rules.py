"""Error rules, own statistics, refinement, several outcomes and growing checkpoints."""

import itertools
import traceback

import numba
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import distsel as ds
from distsel._stepdown import rules, tasks

pytestmark = pytest.mark.filterwarnings("ignore:Too few resamples")

Y = np.arange(10) < 4
LABELLINGS = [np.isin(range(10), chosen) for chosen in itertools.combinations(range(10), 4)]


def signal(n=10, p=90, seed=0):
    random = np.random.default_rng(seed)
    x = random.normal(size=(n, p)) + random.normal(size=(n, 1)) / 2
    x[: n * 2 // 5, : p // 2] += random.uniform(0, 12, p // 2)
    return x


def all_t(x):
    return abs(np.transpose([stats.ttest_ind(x[y], x[~y]).statistic for y in LABELLINGS]))


@pytest.mark.parametrize("method", ["maxT", "minP"])
@pytest.mark.parametrize("rule", [{"false_positives": 0}, {"false_positives": 3}, {"fdp": 0.2}])
def test_rules_agree_with_brute_force(rule, method, monkeypatch, tmp_path):
    monkeypatch.setattr(rules, "_FIRST_DEPTH", 2)
    x = signal()
    null = all_t(x)
    null = stats.rankdata(null.round(9), "min", axis=1) if method == "minP" else null
    order, counts = np.argsort(-null[:, 0]), []
    for j, feature in enumerate(order):
        k = rule.get("false_positives", int(rule.get("fdp", 0) * (j + 1) + 1e-9)) + 1
        window = null[:, 0] <= null[order[max(j - k + 1, 0)], 0]
        counts.append(np.mean(np.sort(null[window], axis=0)[-k] >= null[feature, 0] - 1e-9))
    expected = pd.Series(np.maximum.accumulate(counts), order).sort_index()
    expected = expected.groupby(null[:, 0]).transform("max")
    ds.Study(x).save(tmp_path / "s", block_size=16)
    options = {"statistic": "pooled", "method": method, "alpha": 0.1}
    table = ds.stepdown(ds.read(tmp_path / "s"), ds.Groups(Y), **options, **rule).table
    assert list(table.selected) == list(expected <= 0.1)
    assert table.selected.sum() > 10 or method == "minP"
    known = table.selected.to_numpy() | ("fdp" not in rule)
    assert_allclose(table.p_adjusted[known], expected[known], atol=1e-12)


def test_q_values_pool_the_resamples_of_all_features(monkeypatch):
    null = all_t(x := signal())
    p = np.array([np.mean(null >= t - 1e-9) for t in null[:, 0]])
    share = (np.sum(p > 0.05) + 1) / (90 * 0.95)
    expected = np.maximum(stats.false_discovery_control(p) * share, p)
    test = ds.stepdown(x, ds.Groups(Y), statistic="pooled", fdr=0.05)
    assert_allclose(test.table.q_value, expected)
    assert list(test.table.selected) == list(expected <= 0.05)
    assert "false discovery rate of 0.05" in repr(test)
    monkeypatch.setattr(rules, "_OWN_THRESHOLDS", 10)
    monkeypatch.setattr(rules, "_NEIGHBOURS", 1.05)
    shared = ds.stepdown(x, ds.Groups(Y), statistic="pooled", fdr=0.05).table.q_value
    assert (shared > expected - 1e-12).all()
    assert abs(shared - expected).mean() < 0.02


@pytest.mark.parametrize("rule", [{"false_positives": 3}, {"fdp": 0.1}, {"fdr": 0.05}])
def test_noise_gives_nothing(rule):
    found = [
        len(ds.stepdown(x, ds.Groups(np.arange(30) % 2), resamples=200, **rule).selected)
        for x in np.random.default_rng(1).normal(size=(20, 30, 100))
    ]
    assert np.count_nonzero(np.array(found) > rule.get("false_positives", 0)) <= 3


@pytest.mark.parametrize("unit", [1e-14, 1e12])
def test_an_own_statistic_on_a_cluster(unit, client, tmp_path):
    def difference(x, y):
        return unit * (np.median(x[y == 1], axis=0) - np.median(x[y == 0], axis=0))

    x = signal(p=20)
    null = abs(np.transpose([difference(x, y) for y in LABELLINGS]))
    options = {"client": client, "checkpoint": tmp_path / "c"}
    for _ in range(2):
        table = ds.stepdown(x, ds.Groups(Y), statistic=difference, **options).table
        assert_allclose(table.statistic, difference(x, Y))
        assert_allclose(table.p_value, np.mean(null >= null[:, :1] * (1 - 1e-12), axis=1))
    with pytest.raises(ds.DataError, match="other options"):
        ds.stepdown(x, ds.Groups(Y), statistic=lambda x, y: y @ x, **options)


def test_a_numba_statistic_on_a_cluster(client):
    @numba.njit
    def total(x, y):
        return x.sum(axis=0)

    x = signal(p=5)
    own = ds.stepdown(x, ds.Mean(0), statistic=total, client=client)
    assert_allclose(own.table.p_value, ds.stepdown(x, ds.Mean(0)).table.p_value)


def test_an_own_statistics_faults_come_back(client, tmp_path):
    def fussy(x, y):
        if y[0] == 0:
            raise ZeroDivisionError("in my statistic")
        return y @ x

    ds.Study(x := signal()).save(tmp_path / "s", block_size=4)
    with pytest.raises(ZeroDivisionError, match="in my statistic") as caught:
        ds.stepdown(ds.read(tmp_path / "s"), ds.Groups(Y), statistic=fussy, client=client)
    assert "fussy" in "".join(traceback.format_tb(caught.tb))
    assert ds.stepdown(x, ds.Groups(Y), client=client).exact
    with pytest.raises(ds.DataError, match="a number for each column"):
        ds.stepdown(x, ds.Groups(Y), statistic=lambda x, y: x.mean())
    with pytest.raises(ds.DataError, match="treat each by itself"):
        ds.stepdown(x, ds.Groups(Y), statistic=lambda x, y: y @ x / x.std())


@pytest.mark.parametrize("strata", [None, np.arange(24) % 2])
def test_refined_p_values_reach_the_exact_ones(strata, client):
    y = np.arange(24) < 12
    x = np.tile(y[:, None] * 1.0, 3)
    x[[0, 1, 12, 13], 1], x[::2, 2] = [0, 0, 1, 1], 2
    x[[0, 12], 0] = 0, 1
    options = {"strata": strata, "statistic": "pooled"}
    exact = ds.stepdown(x, ds.Groups(y), resamples=3_000_000, **options).table.p_value
    plain = ds.stepdown(x, ds.Groups(y), resamples=500, **options).table
    refined = ds.stepdown(x, ds.Groups(y), resamples=500, refine=10**6, client=client, **options)
    assert exact[0] < 2e-4
    assert abs(np.log(refined.table.p_value / exact)).max() < 0.6
    assert list(refined.table.p_adjusted) == list(plain.p_adjusted)


def test_a_checkpoint_grows(tmp_path, monkeypatch):
    x, y, batches = signal(40), ds.Groups(np.arange(40) % 2), []
    expected = {n: ds.stepdown(x, y, resamples=n).table for n in (100, 500, 1200)}
    real = tasks.max_t
    monkeypatch.setattr(tasks, "max_t", lambda *a: batches.append(a[2]) or real(*a))
    for n, drawn in [(500, range(500)), (1200, range(500, 1200)), (500, []), (100, range(100))]:
        batches.clear()
        table = ds.stepdown(x, y, resamples=n, checkpoint=tmp_path / "c").table
        pd.testing.assert_frame_equal(table, expected[n])
        assert sorted({b for batch in batches for b in batch}) == list(drawn)
    for more in [{"fdr": 0.1}, {"false_positives": 2}, {"refine": 5000}] * 2:
        table = ds.stepdown(x, y, resamples=1200, checkpoint=tmp_path / "c", **more).table
        pd.testing.assert_frame_equal(table, ds.stepdown(x, y, resamples=1200, **more).table)


def test_several_outcomes_share_one_error_rate(tmp_path):
    random = np.random.default_rng(2)
    x, ys = random.normal(size=(6, 4)), random.normal(size=(2, 6))
    null = [
        abs(np.corrcoef(ys[:, o], x.T)[:2, 2:]).ravel() for o in itertools.permutations(range(6))
    ]
    outcomes = {"a": ds.Gaussian(ys[0]), "b": ds.Gaussian(ys[1])}
    test = ds.stepdown(x, outcomes, method="maxT", alpha=0.9, checkpoint=tmp_path / "c")
    null = np.array(null)
    expected = [np.mean(null[:, null[0] <= t].max(axis=1) >= t - 1e-12) for t in null[0]]
    order = np.argsort(-null[0])
    assert_allclose(
        test.table.p_adjusted.iloc[order], np.maximum.accumulate(np.take(expected, order))
    )
    assert test.selected[0] == test.table.index[order[0]]
    test.save(tmp_path / "t.zip")
    pd.testing.assert_frame_equal(ds.load(tmp_path / "t.zip").table, test.table)
    assert test.table.index.names == ["outcome", "feature"]
    assert test.plot().axes


def test_an_outcome_given_twice_costs_nothing():
    random = np.random.default_rng(3)
    x, time = random.normal(size=(120, 50)), random.exponential(size=(2, 120))
    a, b = (ds.Cox(own, np.ones(120)) for own in time)
    alone, twice, both = (
        ds.stepdown(x, outcomes, resamples=3000).null_distribution.mean()
        for outcomes in ({"a": a}, {"a": a, "b": a}, {"a": a, "b": b})
    )
    assert twice == pytest.approx(alone)
    assert both > alone + 0.15


def test_minps_monte_carlo_error_is_that_between_seeds():
    random = np.random.default_rng(4)
    x, y = random.normal(size=(60, 100)), np.arange(60) % 2
    x[:, 0] += 0.9 * y
    x[:, 0] -= y * (np.diff([x[y == k, 0].mean() for k in (0, 1)]) - 0.85)
    tests = [
        ds.stepdown(x, ds.Binomial(y), method="minP", resamples=5000, seed=s) for s in range(20)
    ]
    found, stated = np.transpose([(t.table.p_adjusted[0], t.monte_carlo_error[0]) for t in tests])
    assert 0.5 < stated.mean() / found.std(ddof=1) < 2
