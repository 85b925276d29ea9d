"""A scan's estimates, its Gaussian p-values, and its filters on the sex chromosomes."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import distsel as ds
from scans import ADJUST, FAMILIES, genome
from twins.glm import firth_logistic

pytestmark = pytest.mark.filterwarnings("ignore:Of .* features")


def rare_variants(seed, **design):
    return genome(seed, n=4000, events=0.015, lowest=0.0015, highest=0.008, effect=0, **design)


@pytest.mark.parametrize("dosages", [False, True])
@pytest.mark.parametrize("family", ["cox", "binomial"])
def test_every_estimate_is_near_the_exact_fit(family, dosages):
    study = rare_variants(0, dosages=dosages, tied_to="z0")
    table = ds.scan(study, FAMILIES[family], adjust=ADJUST, min_info=0).table.dropna(
        subset="p_value"
    )
    exact = ds.screen(study, FAMILIES[family], adjust=ADJUST).table.loc[table.index]
    finite = exact.status == "ok"
    assert finite.sum() > 50
    assert (table.status == exact.status).all()
    assert (abs(table.coef - exact.coef) / exact.se)[finite].max() < 0.3
    assert np.isfinite(table[["coef", "se"]]).all(axis=None)


@pytest.mark.parametrize("refit", [0, 1])
def test_a_monotone_likelihood_gets_firths_estimate(refit):
    study = rare_variants(1, p=30, missing=0)
    table = ds.scan(study, FAMILIES["binomial"], adjust=ADJUST, refit=refit).table
    x, monotone = study.to_frame(), table[table.status == "infinite"]
    assert len(monotone) > 8
    for name, row in monotone.iterrows():
        v = np.column_stack([np.ones(4000), study.samples[ADJUST], x[name]])
        coef, se = firth_logistic(v, study.samples.case.to_numpy())
        assert row.coef == pytest.approx(coef[-1], abs=0.1 * se[-1])
        assert row.se == pytest.approx(se[-1], rel=0.1)


@pytest.mark.parametrize("family", FAMILIES)
def test_exported_effects_and_errors_give_the_p_values(family, tmp_path):
    study = rare_variants(2)
    study.annotations.loc[["rs1", "rs2", "rs3"], "effect_allele"] = ["*", "<DEL>", "ac"]
    scan = ds.scan(study, FAMILIES[family], adjust=ADJUST, min_count=1)
    with pytest.warns(UserWarning, match="only alleles of A, C, G and T: left out 2 variants"):
        scan.to_gwas_ssf(tmp_path / "out.tsv")
    found = pd.read_table(tmp_path / "out.tsv", index_col="rsid")
    effect = found.iloc[:, 4] if family == "gaussian" else np.log(found.iloc[:, 4])
    table = scan.table.loc[found.index]
    assert found.effect_allele["rs3"] == "AC"
    assert found.notna().all(axis=None)
    assert_allclose(2 * stats.norm.sf(abs(effect / found.standard_error)), table.p_value, rtol=1e-6)
    assert (effect * table.z >= 0).all()
    assert (found.standard_error / table.se).between(0.25, 4).all()
    assert_allclose(effect[table.status == "ok"], table.coef[table.status == "ok"], atol=0.2)


@pytest.mark.parametrize("design", ["skewed", "uneven", "dosages"])
def test_a_gaussian_scan_keeps_its_rate_and_agrees_with_screen(design):
    study = genome(3, n=2000, p=6000, highest=0.03, tied_to="z0", dosages=design == "dosages")
    z0, tables = study.samples.z0.to_numpy(), []
    for errors in np.random.default_rng(0).normal(size=(4, 2000)):
        y = ds.Gaussian(errors * np.exp(0.5 * z0) if design == "uneven" else np.exp(errors))
        tables.append(
            table := ds.scan(study, y, adjust=ADJUST, min_info=0).table.dropna(subset="p_value")
        )
    exact = ds.screen(study, y, adjust=ADJUST).table.loc[table.index]
    assert 0.5 < np.mean(pd.concat(tables).p_value < 0.005) / 0.005 < 1.5
    small = table.p_value < 0.02
    assert abs(np.log(table.p_value / exact.p_value))[small].quantile(0.9) < np.log(1.6)
    assert table.corrected[small].mean() > 0.5


def test_a_gaussian_offset_on_the_wrong_scale_warns(recwarn):
    study = genome(4, p=5)
    ds.scan(study, FAMILIES["gaussian"], offset=2.8 * study.samples.z0)
    assert not [w for w in recwarn if "offset" in str(w.message)]
    with pytest.warns(UserWarning, match="offset raises the residual variance"):
        ds.scan(study, FAMILIES["gaussian"], offset=28 * study.samples.z0)


@pytest.mark.parametrize("sexes", [(1, 2), ("M", "F")])
def test_the_filters_know_who_has_which_chromosomes(sexes):
    random, n = np.random.default_rng(0), 4000
    man, index = np.arange(n) < n / 2, np.arange(n)
    x = np.where(man, 2 * random.binomial(1, 0.3, n), random.binomial(2, 0.3, n))
    variants = {
        "five men": ("X", 2.0 * (index < 5), "rare"),
        "ten men": ("23", 2.0 * (index < 10), "ok"),
        "five women": ("chrX", 2.0 * (index >= n - 5), "ok"),
        "pseudoautosomal": ("X", 1.0 * (index < 10), "ok"),
        "all men called": ("Y", np.where(man, x, np.nan), "ok"),
        "some men called": ("Y", np.where(index < 1700, x, np.nan), "missing"),
        "five on Y": ("Y", np.where(man, 2.0 * (index < 5), np.nan), "rare"),
        "five on MT": ("MT", 2.0 * (index < 5), "rare"),
        "poor": ("X", 0.6 + np.sqrt(0.22) * (x - 0.6), "low_quality"),
        "fair": ("X", 0.6 + np.sqrt(0.5) * (x - 0.6), "ok"),
    }
    chromosomes, columns, expected = zip(*variants.values(), strict=True)
    samples = pd.DataFrame({"sex": np.where(man, *sexes), "y": man + random.normal(size=n)})
    study = ds.Study(np.column_stack(columns), samples, features=list(variants))
    study.annotations["chromosome"] = chromosomes
    table = ds.scan(study, ds.Gaussian("y"), adjust="sex").table
    assert tuple(table.status) == expected
    assert_allclose(table["info"][["poor", "fair"]], [0.22, 0.5], rtol=0.03)
    assert table.frequency["ten men"] == pytest.approx(10 / 6000)
    men = ds.screen(study.subset(man).select(["all men called"]), ds.Gaussian("y")).table.iloc[0]
    assert table.z["all men called"] == pytest.approx(men.z, rel=0.03)
    study.samples["sex"] = man * 1
    with pytest.warns(UserWarning, match="as diploid in everyone"):
        assert ds.scan(study, ds.Gaussian("y")).table.status["five men"] == "ok"
