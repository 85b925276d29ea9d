"""Screening of several studies."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtri

import distsel as ds
from distsel._design.design import prepare
from distsel._design.null import fit_null
from distsel._marginal.information import Information
from distsel._screening import sweep
from support import COX, HERE, OUTCOMES, REFERENCE, all_outcomes, assert_same_table, three_studies

pytestmark = pytest.mark.filterwarnings("ignore:.*See the status column")


def studies_of(seed, **design):
    parts = three_studies(seed, **design)
    return {name: ds.Study(*part) for name, part in zip("abc", parts, strict=True)}


def carriers(seed, n=150, p=400, share=0.04):
    """Null features, of which many have no events among their carriers."""
    random = np.random.default_rng(seed)
    samples = {"time": random.exponential(size=n), "event": random.random(n) < 0.3}
    return ds.Study((random.random((n, p)) < share).astype(float), pd.DataFrame(samples))


def reference_studies():
    return {
        name: ds.Study(part.filter(regex=r"^g\d").dropna(axis=1, how="all"), part.iloc[:, 7:])
        for name, part in pd.read_csv(REFERENCE / "meta.csv").groupby("study")
    }


@pytest.mark.parametrize("family", OUTCOMES)
def test_random_effects_are_metafors(family, tmp_path):
    expected = pd.read_csv(REFERENCE / "meta.random.expected.csv", index_col=[0, 1]).loc[family]
    options = {"adjust": "age", "strata": "site", "pooling": "random"}
    ds.screen(reference_studies(), OUTCOMES[family], test="wald", **options).save(tmp_path / "r")
    hits, columns = ds.load(tmp_path / "r"), expected.columns.drop(["lower", "upper"])
    assert_allclose(hits.table[columns], expected[columns], rtol=1e-5, atol=1e-7)
    ends = hits.effects()[["lower", "upper"]]
    logs = ends if family == "gaussian" else np.log(ends)
    assert_allclose(logs, expected[["lower", "upper"]], atol=1e-5)
    auto = ds.screen(reference_studies(), OUTCOMES[family], **options).table
    assert_allclose(auto.p_value[~auto.corrected], expected.p_value[~auto.corrected], rtol=1e-5)
    assert auto.columns[-1] == "tau_squared"
    assert "%" in hits.plot(feature="g1").axes[0].get_title()


def test_random_effects_keep_their_rate_on_rare_features():
    p = ds.screen([carriers(k, p=3000) for k in range(4)], COX, pooling="random").table.p_value
    assert np.mean(p < 0.01) < 0.015


@pytest.mark.parametrize("family", OUTCOMES)
def test_metafor(family):
    studies = reference_studies()
    expected = pd.read_csv(REFERENCE / "meta.expected.csv", index_col=[0, 1]).loc[family]
    options = {"adjust": "age", "strata": "site"}
    wald = ds.screen(studies, OUTCOMES[family], test="wald", **options)
    columns = expected.columns.drop(["lower", "upper"])
    assert_allclose(wald.table[columns], expected[columns], rtol=1e-6)
    ends = wald.effects()[["lower", "upper"]]
    logs = ends if family == "gaussian" else np.log(ends)
    assert_allclose(logs, expected[["lower", "upper"]], atol=1e-6)

    auto = ds.screen(studies, OUTCOMES[family], **options).table
    columns = columns.drop(["z", "p_value"])
    assert_allclose(auto[columns], expected[columns], rtol=1e-6)
    assert_allclose(auto.z[~auto.corrected], expected.z[~auto.corrected], rtol=1e-6)
    assert list(auto)[-4:] == ["corrected", "studies", "i_squared", "p_heterogeneity"]


@pytest.mark.parametrize("test", ["auto", "wald", "lr", "score"])
def test_features_match_by_name_in_any_order_of_studies(test):
    studies = studies_of(0)
    hits = ds.screen(studies, COX, test=test, top=3)
    assert list(hits.table.index) == [*studies["a"].features, "own"]
    assert hits.table.studies[["g0", "g3", "g7", "own"]].tolist() == [3, 2, 2, 1]
    assert (hits.table.n == 45 * hits.table.studies).all()
    assert hits.selected[0] == "g0"
    events = sum(study.samples.event.sum() for study in studies.values())
    assert f"Used 135 samples with {events} events." in repr(hits)
    backwards = ds.screen(list(studies.values())[::-1], [COX] * 3, test=test, top=3)
    assert_same_table(backwards.table.loc[hits.table.index], hits.table)


@pytest.mark.parametrize("test", ["auto", "wald", "lr", "score"])
def test_a_list_of_one_study_is_that_study(test):
    alone, listed = (ds.screen(data, COX, test=test) for data in (carriers(0), [carriers(0)]))
    assert_same_table(listed.table[alone.table.columns], alone.table)
    assert_same_table(listed.effects(), alone.effects())


def test_the_score_test_is_the_stratified_one():
    parts = three_studies(1, uneven=False)
    x, samples = (pd.concat(each, keys=list("abc")) for each in zip(*parts, strict=True))
    whole = ds.Study(x.to_numpy(), samples.reset_index(names=["study", "sample"]))
    stratified = ds.screen(whole, COX, strata="study", test="score")
    pooled = ds.screen(studies_of(1, uneven=False), COX, test="score")
    assert_allclose(pooled.table.z, stratified.table.z)


def test_t_statistics_become_z_even_where_p_underflows():
    x, samples = all_outcomes(0, n=200, p=3)
    study = ds.Study(x.assign(g2=samples.y + 1e-3 * x.g2), samples)
    alone = ds.screen(study, OUTCOMES["gaussian"]).table
    z = ds.screen([study, study], OUTCOMES["gaussian"], test="lr").table.z / np.sqrt(2)
    assert_allclose(z[:2].abs(), -ndtri(alone.p_value[:2] / 2))
    assert 38 < z["g2"] < 60
    effect = ds.screen([study, study], OUTCOMES["gaussian"]).effects().loc["g2"]
    assert 0.95 < effect.lower < 1 < effect.upper < 1.05


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_the_weights_are_the_information_at_the_null(family):
    x, samples = all_outcomes(2)
    study, options = ds.Study(x, samples), {"adjust": "age", "strata": "site"}
    design = prepare(study, OUTCOMES[family], **options)
    score = ds.screen(study, OUTCOMES[family], test="score", **options).table
    expected = (score.z / score.coef) ** 2 * (56 / 60 if family == "gaussian" else 1)
    assert_allclose(Information.of(design, fit_null(design))(x.to_numpy()), expected, rtol=1e-6)


def test_an_infinite_coefficient_counts_as_evidence(tmp_path):
    studies = []
    for k in range(3):
        x, samples = all_outcomes(k, n=120, p=1)
        spared = (samples.event == 0) * 1.0
        x = pd.DataFrame({"some": spared if k else x.g0.iloc[::-1].to_numpy() > 1, "all": spared})
        studies.append(ds.Study(x.astype(float).assign(none=0.0), samples))
    hits, wald = (ds.screen(studies, COX, test=test) for test in ("auto", "wald"))
    first = ds.screen(studies[0], COX, test="wald").table
    assert hits.table.status.tolist() == ["ok", "infinite", "constant"]
    assert hits.table.studies.tolist() == [3, 3, 0]
    assert hits.table.coef["some"] == pytest.approx(first.coef["some"])
    assert wald.table.z["some"] == pytest.approx(first.z["some"])
    assert hits.table.corrected["some"]
    assert hits.table.coef["all"] == -np.inf
    assert (hits.table.z[:2] < -5).all()
    assert (hits.effects().upper[:2] < 1).all()
    assert "leave out a study whose coefficient is infinite" in repr(hits)
    for feature in ("some", "all"):
        assert hits.plot(tmp_path / "p.png", feature=feature).axes[0].has_data()
    with pytest.raises(ds.DataError, match="No study could test 'none'"):
        hits.plot(feature="none")


def test_rare_features_are_calibrated_and_their_intervals_agree():
    studies = [carriers(seed, p=20_000) for seed in range(3)]
    hits, wald = (ds.screen(studies, COX, test=test) for test in ("auto", "wald"))
    assert (wald.table.p_value < 2e-3).sum() > 4 * 40
    assert 0.4 * 40 < (hits.table.p_value < 2e-3).sum() < 1.75 * 40
    effects = hits.effects()
    assert (((effects.lower > 1) | (effects.upper < 1)) == (hits.table.p_value < 0.05)).all()


def test_overdispersed_counts():
    random = np.random.default_rng(0)
    outcomes = [ds.Poisson(random.negative_binomial(1, 0.2, 150)) for _ in range(2)]
    hits = ds.screen(list(random.normal(size=(2, 150, 2000))), outcomes)
    assert 0.035 < (hits.table.p_value < 0.05).mean() < 0.065
    assert "Study 1: The counts are overdispersed" in repr(hits)
    effects = hits.effects()
    assert (((effects.lower > 1) | (effects.upper < 1)) == (hits.table.p_value < 0.05)).all()


def test_alleles_are_harmonised_and_stay_last():
    study = carriers(0, p=4, share=0.4)
    other = ds.Study(2 - study.to_frame(), study.samples)
    for own, (effect, rest) in [(study, "AG"), (other, "GA")]:
        own.annotations["effect_allele"], own.annotations["other_allele"] = effect, rest
    table = ds.screen([study, other], COX).table
    assert list(table)[-3:] == ["p_heterogeneity", "effect_allele", "other_allele"]
    assert (table.effect_allele == "A").all()
    assert_allclose(table.coef, ds.screen(study, COX).table.coef)


def test_bad_input():
    a, b, _ = studies_of(0).values()
    unnamed = [ds.Study(a.to_frame().to_numpy()[:, :p], a.samples) for p in (4, 5)]
    for studies, outcome, options, message in [
        ([], COX, {}, "at least one study"),
        ([a, b], [COX, OUTCOMES["gaussian"]], {}, "Study 1: Its outcome"),
        ([a, b], COX, {"adjust": a.samples.age}, "give adjust as names"),
        ([a, b], COX, {"strata": "sight"}, "Study 0: There is no column"),
        ([a.select("g0"), b.select("g1")], COX, {}, "matched by feature name"),
        (unnamed, COX, {}, "no names to match"),
    ]:
        with pytest.raises(ds.DataError, match=message):
            ds.screen(studies, outcome, **options)
    with pytest.raises(ds.DataError, match="Did you mean 'g10'"):
        ds.screen([a, b], COX).plot(feature="G10")
    with pytest.raises(ds.DataError, match="compares studies"):
        ds.screen(a, COX).plot(feature="g0")


def test_a_process_cluster(cluster):
    studies = studies_of(0)
    there = ds.screen(studies, COX, client=cluster)
    assert_same_table(there.table, ds.screen(studies, COX).table)


def test_a_checkpoint_resumes_and_knows_its_studies(tmp_path, monkeypatch):
    studies = list(studies_of(0).values())
    first = ds.screen(studies, COX, checkpoint=tmp_path)
    assert_same_table(first.table, ds.screen(studies, COX).table)
    monkeypatch.setattr(sweep, "_fit_blocks", lambda *_: pytest.fail("fitted again"))
    assert_same_table(ds.screen(studies, COX, checkpoint=tmp_path).table, first.table)
    for others in (studies[::-1], studies[:2], studies[0]):
        with pytest.raises(ds.DataError, match="is of other data"):
            ds.screen(others, COX, checkpoint=tmp_path)


def test_saved_results_keep_their_forest_plots(tmp_path):
    hits = ds.screen(studies_of(0, p=8), COX, top=2)
    hits.save(tmp_path / "hits.zip")
    for path in (tmp_path / "hits.zip", HERE / "formats/screening-studies-1.zip"):
        loaded = ds.load(path)
        assert_same_table(loaded.table, hits.table)
        assert_same_table(loaded.effects(), hits.effects())
        assert (loaded.selected, loaded.options) == (hits.selected, hits.options)
        axes = loaded.plot(tmp_path / "p.png", feature="g3").axes[0]
        assert [text.get_text() for text in axes.get_yticklabels()] == [*"abc", "Pooled"]
        squares = [marks.get_offsets()[0, 0] for marks in axes.collections]
        alone = [ds.screen(studies_of(0, p=8)[name], COX).table.coef["g3"] for name in "ac"]
        assert_allclose(squares, alone)


def test_the_hits_feed_a_joint_fit():
    studies = list(studies_of(0, n=80, p=8).values())
    hits = ds.screen(studies, COX, top=8)
    assert not set(hits.selected) <= set(studies[1].features)
    kept = [study.select(study.features.intersection(hits.selected)) for study in studies]
    assert "g0" in repr(ds.fit_joint(kept, OUTCOMES["gaussian"], lambdas=8))


def test_the_command(cli, tmp_path):
    data, flags = [], ["--time", "time", "--event", "event", "--adjust", "age"]
    for name, (x, samples) in zip("abc", three_studies(0), strict=True):
        x.to_csv(tmp_path / f"{name}.csv")
        samples.to_csv(tmp_path / f"{name}-samples.csv")
        data.append(tmp_path / f"{name}.csv")
        flags += ["--samples", tmp_path / f"{name}-samples.csv"]
    plot = ["--plot", tmp_path / "forest.svg", "--forest"]
    done = cli("screen", *data, *flags, "-o", tmp_path / "hits.csv", *plot, "g0")
    assert "Screened 31 features in 3 studies" in done.stdout
    assert "Pooled" in (tmp_path / "forest.svg").read_text()
    expected = ds.screen(studies_of(0), COX, adjust="age").table.select_dtypes("number")
    assert_allclose(pd.read_csv(tmp_path / "hits.csv")[expected.columns], expected, rtol=1e-5)
    assert "No study has the feature 'h'" in cli("screen", *data, *flags, *plot, "h").stderr
    assert "--forest needs" in cli("screen", *data, *flags, "--forest", "g0").stderr
