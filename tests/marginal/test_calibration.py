"""The default p-values: against exact tests, a twin, and their promised rates."""

import itertools
from math import comb

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import brentq

import distsel as ds
from distsel._design.design import prepare
from distsel._design.null import fit_null
from distsel._kernels.marginal import model as m
from distsel._marginal.tails import fit_with_tails, null_tails
from support import COX, OUTCOMES, all_outcomes, assert_same_table, three_studies
from twins import cox
from twins.tails import cox_r_star

pytestmark = pytest.mark.filterwarnings("ignore:Of .* features")


def survival(random, n, share=0.5, eta=0, follow_up=0):
    death = random.exponential(size=n) * np.exp(-eta)
    censoring = random.exponential(size=n) * np.exp(follow_up)
    censoring *= np.quantile(death / censoring, share)
    return ds.Cox(np.minimum(death, censoring), death <= censoring)


def awkward(seed, n=90, p=300):
    x, samples = all_outcomes(seed, n=n, p=p, tied=True)
    x.iloc[:, 1::3], x.iloc[:, 2::3] = np.exp(2 * x.iloc[:, 1::3]), (x.iloc[:, 2::3] > 1.6) * 1.0
    x.iloc[::2, 5:40] = np.nan
    samples["wide"] = np.random.default_rng(seed).negative_binomial(1, 0.2, n)
    return x, samples


FAMILIES = [COX, OUTCOMES["binomial"], OUTCOMES["poisson"], ds.Poisson("wide")]


@pytest.mark.parametrize("q", [0, 2])
def test_r_star_agrees_with_its_twin(q):
    random = np.random.default_rng(0)
    z = random.normal(size=(60, q))
    x = np.exp(random.normal(size=(60, 6)) + z[:, :1].sum(axis=1, keepdims=True))
    outcome = survival(random, 60, 0.7, 0.5 * np.log(x).sum(axis=1))
    design = prepare(x, outcome, z)
    null = fit_null(design)
    fits = fit_with_tails(x, null, null_tails(design, null), True)
    expected = [cox_r_star(column, z, *outcome._columns.values()) for column in x.T]
    assert_allclose(fits[m.ROOT], expected, atol=1e-6)


def test_both_tails_of_three_carriers_match_the_exact_law():
    """With no censoring, every set of ranks is equally likely under the null."""
    sets = np.array(list(itertools.combinations(range(60), 3)))
    x = np.zeros((60, len(sets)), np.int8)
    x[sets.T, np.arange(len(sets))] = 1
    outcome = ds.Cox(np.arange(60), np.ones(60))
    auto, wald = (ds.screen(x, outcome, test=test).table for test in ("auto", "wald"))
    for level, sign in itertools.product((0.01, 0.002), (1, -1)):
        assert 0.7 < ((auto.p_value < level) & (sign * auto.z > 0)).mean() / (level / 2) < 1.3
    assert (wald.p_value < 0.002).mean() > 3 * 0.002
    assert auto.p_value[0] == pytest.approx(1 / comb(60, 3), rel=0.35)


def test_rare_carriers_among_few_cases_lie_within_the_step_of_fishers_test():
    case, x = np.arange(2000) < 100, np.zeros((2000, 5))
    hits = np.arange(3, 8)
    for j, k in enumerate(hits):
        x[100 - k : 110 - k, j] = 1
    table, law = ds.screen(x, ds.Binomial(case)).table, stats.hypergeom(2000, 100, 10)
    # Ten carriers without a case are no surprise, so only the upper tail counts.
    share = (table.p_value - law.sf(hits)) / law.pmf(hits)
    assert share.between(0.2, 0.5).all()


def null_case(name, random, p):
    n = 150
    x, z = random.standard_normal((n, p), np.float32), random.normal(size=(n, 10))
    if name == "skewed":
        return np.exp(2 * x), survival(random, n, 0.4), {}
    if name == "confounded":
        return x + z[:, :1] > 2.4, survival(random, n, 0.7, z[:, 0]), {"adjust": z[:, 0]}
    if name == "covariates":
        return x, survival(random, n, 0.3), {"adjust": z}
    if name == "missing":
        x[random.random(x.shape) < 0.5] = np.nan
        return x, survival(random, n), {"adjust": z[:, :6]}
    if name == "logistic":
        return np.exp(x), ds.Binomial(random.random(n) < 0.2), {"adjust": z[:, :4]}
    return x > 1.5, ds.Poisson(random.negative_binomial(2, 0.3, n)), {}


@pytest.mark.parametrize(
    "name", ["skewed", "confounded", "covariates", "missing", "logistic", "overdispersed"]
)
def test_null_features_keep_the_promised_rate(name):
    tables, outcomes = [], 10 if name == "missing" else 30  # its scales are slow to measure
    for seed in range(outcomes):
        x, outcome, options = null_case(name, np.random.default_rng(seed), 45_000 // outcomes)
        tables.append(ds.screen(x, outcome, **options).table)
    p = pd.concat(tables).p_value.dropna()
    assert 0.5 < (p < 0.004).mean() / 0.004 < 1.5


@pytest.mark.parametrize("outcome", FAMILIES, ids=repr)
def test_only_small_wrong_p_values_change(outcome):
    study, options = ds.Study(*awkward(1)), {"adjust": "age", "strata": "sex"}
    hits = ds.screen(study, outcome, false_positives=9, **options)
    auto, wald = hits.table, ds.screen(study, outcome, test="wald", **options).table
    changed = auto.corrected
    assert list(auto.columns)[-1] == "corrected"
    assert not wald.corrected.any()
    assert f"Corrected {changed.sum()} p-values" in repr(hits)
    assert_same_table(auto[["coef", "se", "n", "status"]], wald[["coef", "se", "n", "status"]])
    assert_same_table(auto[~changed][["z", "p_value"]], wald[~changed][["z", "p_value"]])
    assert (abs(np.log(auto.p_value / wald.p_value))[changed] > np.log(1.25)).all()
    if "wide" in repr(outcome):
        assert "overdispersed" in repr(hits)
    elif "overdispersed" not in repr(hits):
        assert (np.fmin(auto.p_value, wald.p_value)[changed] < 0.1).all()
    tested = auto.dropna(subset="p_value")
    assert_allclose(tested.p_value, 2 * stats.norm.sf(abs(tested.z)))
    assert_allclose(tested.q_value, stats.false_discovery_control(tested.p_value))
    assert list(tested.selected) == list(tested.p_value <= 9 / len(tested))


@pytest.mark.parametrize("outcome", FAMILIES, ids=repr)
def test_order_units_blocks_and_workers_change_nothing(outcome, cluster, tmp_path):
    (x, samples), options = awkward(2), {"adjust": "age", "strata": "sex"}
    base = ds.screen(ds.Study(x, samples), outcome, **options).table
    assert base.corrected.any()
    moved = (x * -1e-3).sample(frac=1, random_state=0).sample(frac=1, axis=1, random_state=1)
    study = ds.Study(moved, samples.assign(age=-7 * samples.age)).save(tmp_path / "s", 23)
    table = ds.screen(study, outcome, client=cluster, **options).table.loc[base.index]
    assert_allclose(table.z, -base.z, atol=1e-6)


@pytest.mark.parametrize("family", ["cox", "binomial", "poisson"])
def test_large_clean_data_keep_walds_p_values(family):
    shares = []
    for seed in range(10):
        x, samples = all_outcomes(seed, n=2000, p=500)
        samples["count"] = np.random.default_rng(seed).poisson(2, 2000)
        shares.append(ds.screen(ds.Study(x, samples), OUTCOMES[family]).table.corrected.mean())
    assert np.mean(shares) < 0.01


def test_the_dispersion_is_pearsons():
    x, samples = awkward(4)
    hits = ds.screen(x, ds.Poisson(samples.wide))
    assert f"dispersion of {samples.wide.var() / samples.wide.mean():.3g}" in repr(hits)


@pytest.mark.parametrize("outcome", [*FAMILIES, OUTCOMES["gaussian"]], ids=repr)
def test_intervals_never_contradict_p_values(outcome, tmp_path):
    ds.screen(ds.Study(*awkward(5)), outcome, adjust="site").save(tmp_path / "hits.zip")
    hits = ds.load(tmp_path / "hits.zip")
    tested = hits.table.p_value.notna()
    for level in (0.5, 0.9, 0.95, 0.999):
        effects = hits.effects(level)[tested]
        (name, estimate), *_ = effects.items()
        none = float(name != "coef")
        assert ((effects.lower <= estimate) & (estimate <= effects.upper)).all()
        excluded = (effects.lower > none) | (effects.upper < none)
        assert list(excluded) == list(hits.table.p_value[tested] < 1 - level)
    with pytest.raises(ds.DataError, match="level must"):
        hits.effects(95)


def test_plain_intervals_are_walds_and_students():
    x, samples = all_outcomes(6, n=300, p=4)
    for family, name in [("cox", "hazard"), ("binomial", "odds"), ("poisson", "rate")]:
        hits = ds.screen(ds.Study(x, samples), OUTCOMES[family], test="wald")
        assert list(hits.effects())[:3] == [f"{name}_ratio", "lower", "upper"]
        ends = hits.table.coef.to_numpy() + np.outer([0, -1.644854, 1.644854], hits.table.se)
        assert_allclose(hits.effects(0.9).T[:3], np.exp(ends), rtol=1e-6)
        assert f"{name}_ratio" in hits._repr_html_()
    line = stats.linregress(x.g1[:9], samples.y[:9])
    expected = line.slope + np.array([0, -1, 1]) * stats.t.ppf(0.975, 7) * line.stderr
    assert_allclose(ds.screen(x[:9], ds.Gaussian(samples.y[:9])).effects().loc["g1"][:3], expected)


def test_corrected_intervals_follow_the_profile_likelihood():
    time, event = np.arange(1000.0), np.arange(1000) % 10 == 0
    x = np.zeros((1000, 2))
    x[[10, 200, 400, 600, 5, 305, 705, 905], 0] = x[5::6, 1] = 1
    hits = ds.screen(x, ds.Cox(time, event))
    assert hits.table.corrected.all()

    def loglik(j, beta):
        return cox.derivatives(x[:, [j]], np.array([beta]), time, event, 0 * time, True)[0]

    def end(j, peak, other):
        return brentq(lambda b: 2 * (loglik(j, peak) - loglik(j, b)) - 3.8415, peak, other)

    peak = hits.table.coef[0]
    found = np.log(hits.effects().loc[0, ["lower", "upper"]])
    assert_allclose(found, [end(0, peak, -5), end(0, peak, 9)], atol=0.1)
    assert hits.effects().loc[1, "lower"] == 0
    assert 0 < np.log(hits.effects().loc[1, "upper"]) - end(1, -30, 0) < 0.3  # on the safe side


def test_every_survival_result_counts_its_samples_and_events():
    x, samples = all_outcomes(7)
    samples.loc[samples.index[:4], "time"] = np.nan
    study, line = ds.Study(x, samples), f"Used 56 samples with {samples.event[4:].sum()} events."
    with pytest.warns(UserWarning, match="Dropped 4"):
        results = [
            ds.screen(study, COX),
            ds.stepdown(study, COX, resamples=99),
            (path := ds.fit_path(study, ds.AFT("time", "event"), lambdas=5)),
            path.model(2),
            ds.two_stage(study, COX),
            ds.iterative_screen(study, COX),
            ds.stability(study, COX, subsamples=2),
            ds.evaluate(study, COX, ds.two_stage, splits=2),
        ]
    for result in results:
        assert line in repr(result)
        assert line in result._repr_html_()
    parts = three_studies(0)
    line = f"Used 135 samples with {sum(own.event.sum() for _, own in parts)} events."
    studies = [ds.Study(*part) for part in parts]
    assert line in repr(ds.fit_joint(studies, COX, lambdas=4))
    assert line in repr(ds.boost(studies, COX, combine="pooled").models[0])


@pytest.mark.parametrize("cause", ["confounder", "follow-up"])
def test_the_default_stepdown_holds_its_rate_where_permutation_fails(cause):
    errors = []
    for seed in range(200):
        random = np.random.default_rng(seed)
        z = random.normal(size=120)
        x = np.exp(random.normal(size=(120, 40)) + z[:, None])
        adjust, effects = (z, (1.2 * z, 0)) if cause == "confounder" else (None, (0, 2 * z))
        outcome = survival(random, 120, 0.4, *effects)
        errors.append(bool(ds.stepdown(x, outcome, adjust=adjust, resamples=199).selected))
    assert sum(errors) <= 18  # 10 are promised, and 18 is the 99.5th percentile


def test_the_default_stepdown_is_sidak_if_independent_and_free_for_copies():
    x, samples = all_outcomes(8, n=100, p=30)
    test = ds.stepdown(ds.Study(x, samples), COX, resamples=20_000)
    own = 2 * stats.norm.sf(abs(test.table.statistic))
    assert_allclose(test.table.p_value, own, atol=0.012)
    sidak = 1 - (1 - np.sort(own)) ** np.arange(30, 0, -1)
    assert_allclose(np.sort(test.table.p_adjusted), np.maximum.accumulate(sidak), atol=0.025)
    assert np.quantile(test.null_distribution, 0.95) == pytest.approx(3.137, abs=0.04)
    copies = pd.concat([x, -x.add_prefix("c")], axis=1)
    twice = ds.stepdown(ds.Study(copies, samples), COX, resamples=20_000).table
    assert_allclose(twice.p_adjusted[:30], test.table.p_adjusted)
    less = ds.stepdown(ds.Study(x, samples), COX, resamples=20_000, alternative="less").table
    assert_allclose(less.p_value, stats.norm.cdf(test.table.statistic), atol=0.012)


def test_the_qq_plot_has_its_band_and_inflation(tmp_path):
    hits = ds.screen(ds.Study(*all_outcomes(9, p=501)), COX)
    axes = hits.plot(tmp_path / "p.png").axes[1]
    assert f"λ = {np.median(hits.table.z**2) / stats.chi2.median(1):.2f}" in axes.get_title()
    top = axes.collections[0].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx(-np.log10(1 - 0.975 ** (1 / 501)))


@pytest.mark.filterwarnings("ignore:Some covariate")
def test_covariates_that_nearly_separate_select_nothing():
    outcome = ds.Cox(np.arange(1.0, 10), [0, 0, 0, 1, 0, 1, 1, 1, 0])
    z = [[-0.47, -0.11, -1.39, 0.45, 0.02, 1.42, 1.83, 1.11, 3.08]]
    z = np.array([*z, [0.77, 1.87, 0.06, -0.28, 0.41, -0.87, -1.52, 1.35, 0]]).T
    x = np.random.default_rng(0).binomial(2, 0.3, (9, 50))
    for method in ("auto", "maxT", "romano-wolf"):
        with pytest.raises(ds.DataError, match="almost perfectly"):
            ds.stepdown(x, outcome, adjust=z, method=method)
    with pytest.raises(ds.DataError, match="almost perfectly"):
        ds.scan(x, outcome, adjust=z)
    table = ds.screen(x, outcome, adjust=z).table
    assert table.p_value.min() > 1e-3
    assert list(table.p_value.notna()) == list(table.status.isin(["ok", "infinite"]))
