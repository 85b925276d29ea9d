"""Genome scans: against R, the exact fits and their promised rates."""

import shutil

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import distsel as ds
from scans import ADJUST, FAMILIES, genome
from support import COX, HERE, assert_same_table
from twins import cox, glm

pytestmark = pytest.mark.filterwarnings("ignore:Of .* features", "ignore:Dropped")

GENOTYPES = HERE / "genotypes"
NUMBERS = ["coef", "se", "z", "p_value"]


@pytest.mark.parametrize(
    "name",
    [
        *(f"calls.{kind}" for kind in ("bed", "pgen", "bgen", "vcf.gz", "bcf")),
        "vcz",
        "store",
        "list",
    ],
)
def test_every_format_gives_coxphs_hits(name, tmp_path):
    path = GENOTYPES / name
    if name == "vcz":
        shutil.unpack_archive(GENOTYPES / "calls-v3.vcz.zip", path := tmp_path / "calls.vcz")
    elif name == "store":
        ds.read(GENOTYPES / "calls.pgen", store=(path := tmp_path / "s"), block_size=3)
    elif name == "list":
        path = [GENOTYPES / "chr1.bed", GENOTYPES / "chr2-shuffled.pgen"]
    study, bed = (
        ds.read(p, samples=GENOTYPES / "samples.tsv") for p in (path, GENOTYPES / "calls")
    )
    scan, options = ds.scan(study, COX, adjust="age", threshold=1e-4), {"adjust": "age"}
    assert set(scan.selected) == {"rs5", "rs28"}
    assert list(scan.table.index[scan.table.refitted]) == ["rs5", "rs28"]
    assert_same_table(scan.table[NUMBERS], ds.scan(bed, COX, **options).table[NUMBERS])
    expected = pd.read_csv(GENOTYPES / "coxph.expected.csv", index_col="feature")
    table = ds.scan(study, COX, refit=1, min_count=0, **options).table
    assert list(table.effect_allele) == list(expected.allele)
    for column in ("coef", "se"):
        assert (abs(table[column] - expected[column]) / expected.se).max() < 1e-6


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("strata", [None, "site"])
@pytest.mark.parametrize("dosages", [False, True])
def test_scores_are_those_of_the_exact_test_with_means_for_gaps(family, strata, dosages):
    study, options = genome(0, n=4501, p=60, dosages=dosages), {"adjust": ADJUST, "strata": strata}
    study.samples.loc[study.samples.index[5::40], "z0"] = np.nan
    table = ds.scan(study, FAMILIES[family], refit=0, min_info=0, **options).table
    x = study.to_frame()[study.samples.z0.notna()].astype(float)
    test = "wald" if family == "gaussian" else "score"
    exact = ds.screen(
        ds.Study(x.fillna(x.mean()), study.samples), FAMILIES[family], test=test, **options
    )
    bulk = (table.status == "ok") & (abs(exact.table.z) < 1.99)
    assert bulk.sum() > 40
    tolerance = 3e-3 if family == "cox" else 2e-5  # the risk sets' approximation; the fixed point
    one_step = bulk & (abs(exact.table.coef) < 0.19) | bulk * (family == "gaussian")
    assert one_step.sum() > 40
    assert_allclose(table.se[one_step], exact.table.se[one_step], rtol=tolerance)
    assert_allclose(table.z[bulk], exact.table.z[bulk], atol=2 * tolerance)
    assert_allclose(table.frequency, x.mean() / 2, rtol=1e-9)
    assert list(table.n) == list(x.count())


@pytest.mark.parametrize("design", ["follow-up", "pairs", "ties"])
def test_the_risk_sets_count_when_events_are_common(design):
    study = genome(1, n=2000, p=60, events=0.8, missing=0, tied_to="u")
    samples, strata = study.samples, np.arange(2000) // 2 if design == "pairs" else None
    if design == "follow-up":
        censoring = np.exp(-2.5 * samples.u) * samples.time.median()
        samples["event"] *= samples.time <= censoring
        samples["time"] = np.minimum(samples.time, censoring)
    elif design == "ties":
        samples["time"] = np.ceil(3 * samples.time.rank(pct=True))
    table = ds.scan(study, COX, strata=strata, refit=0).table
    exact = ds.screen(study, COX, strata=strata, test="score").table
    bulk = (abs(exact.z) < 1.9) & (table.frequency.between(0.05, 0.95))
    assert_allclose(table.se[bulk], exact.se[bulk], rtol=0.02 if design == "pairs" else 0.003)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("dosages", [False, True])
def test_hits_carry_the_numbers_of_screen(family, dosages):
    study, options = genome(2, dosages=dosages), {"adjust": ADJUST, "strata": "site"}
    table = ds.scan(study, FAMILIES[family], refit=0.05, min_info=0, **options).table
    exact = ds.screen(study, FAMILIES[family], **options).table
    assert table.refitted.iloc[0]
    assert 5 < table.refitted.sum() < 40
    columns = [*NUMBERS, "n", "status"]
    monotone = exact.status == "infinite"  # a scan has Firth's estimate there
    exact.loc[monotone, ["coef", "se"]] = table[["coef", "se"]][monotone]
    assert_same_table(table[table.refitted][columns], exact[table.refitted][columns])
    assert table.p_value[~table.refitted].min() > 0.05


@pytest.mark.parametrize("family", ["cox", "binomial"])
@pytest.mark.parametrize("events", [0.03, 0.5])
def test_the_tail_is_near_the_exact_one_and_keeps_its_rate(family, events):
    study = genome(3, n=3000, p=8000, events=events, tied_to="z0", effect=0, highest=0.03)
    table = ds.scan(study, FAMILIES[family], adjust=ADJUST, refit=0).table
    assert 0.6 < (table.p_value < 0.01).sum() / table.p_value.count() / 0.01 < 1.4
    small = table[table.p_value < 0.01]
    exact = ds.screen(study.select(small.index), FAMILIES[family], adjust=ADJUST).table
    assert abs(np.log(small.p_value / exact.p_value)).quantile(0.9) < np.log(1.35)
    assert abs((small.coef - exact.coef) / exact.se).quantile(0.9) < 0.15


@pytest.mark.parametrize("family", FAMILIES)
def test_an_offset_is_a_covariate_with_a_coefficient_of_one(family):
    study, outcome = genome(4, n=300, p=4, events=0.5, lowest=0.1), FAMILIES[family]
    samples, offset = study.samples, 0.5 * study.samples.z0.to_numpy() + 3
    table = ds.scan(study, outcome, offset=offset, refit=1).table
    for name, x in study.to_frame().items():
        known = samples.assign(x=x.astype(float), offset=offset, one=1.0).dropna()
        v = known[["offset", "x"] if family == "cox" else ["offset", "one", "x"]].to_numpy()

        def objective(beta, v=v, known=known):
            if family == "cox":
                survival = known.time.to_numpy(), known.event.to_numpy() == 1, v[:, 0] * 0, True
                found = cox.derivatives(v, np.append(1, beta), *survival)
            else:
                y = known[outcome._columns["y"]].to_numpy()
                found = glm.derivatives(v, np.append(1, beta), y, family)
            return found[0], found[1][1:], found[2][1:, 1:]

        assert table.coef[name] == pytest.approx(cox.maximise(objective, v.shape[1] - 1)[0][-1])
    scores = ds.scan(study, outcome, offset=offset, refit=0).table
    assert_allclose(scores.z, table.z, rtol=0.1, atol=0.03)


def test_an_offset_for_each_chromosome(cluster, tmp_path):
    study = genome(5).save(tmp_path / "s", block_size=7)
    offsets, options = {"chr1": "z0", 2: "z1", "X": study.samples.z2}, {"refit": 0.05}
    table = ds.scan(study, COX, offset=offsets, **options).table
    for chromosome, offset in zip(["1", "2", "X"], offsets.values(), strict=True):
        own = study.select(study.features[study.annotations.chromosome == chromosome])
        alone = ds.scan(own, COX, offset=offset, **options).table
        assert_same_table(table.loc[own.features], alone)
    frame = study.samples[ADJUST].set_axis(list(offsets), axis=1)
    for client in (cluster, None):
        again = ds.scan(
            study, COX, offset=frame, client=client, checkpoint=tmp_path / "c", **options
        )
        assert_same_table(again.table, table)
    with pytest.raises(ds.DataError, match="is of other options"):
        ds.scan(study, COX, offset=-frame, checkpoint=tmp_path / "c", **options)
    with pytest.raises(ds.DataError, match="no column for chromosome 'X'"):
        ds.scan(study, COX, offset={1: "z0", 2: "z1"})


@pytest.mark.parametrize("family", FAMILIES)
def test_order_blocks_alleles_and_workers_change_nothing(family, client, tmp_path):
    study, options = genome(6, n=1030), {"adjust": ADJUST, "strata": "site"}
    base = ds.scan(study, FAMILIES[family], **options).table
    stored = ds.scan(study.save(tmp_path / "s", 5), FAMILIES[family], client=client, **options)
    assert_same_table(stored.table, base)
    x = 2 - study.to_frame().sample(frac=1, random_state=0).iloc[:, ::-1]
    table = ds.scan(ds.Study(x, study.samples), FAMILIES[family], **options).table[::-1]
    assert_allclose(table.z, -base.z, atol=1e-6)
    assert_allclose(table.frequency, 1 - base.frequency)


def test_filters_give_a_status_and_a_count():
    study = genome(7, n=400, p=2, lowest=0.2, missing=0)
    good, index = study.to_frame().iloc[:, 0].astype(float), np.arange(400)
    x = pd.DataFrame({"good": good, "ten": (index < 10) * 1.0, "nine": 2.0 - (index < 9)})
    x = x.assign(tenth=good.mask(index < 40), gaps=good.mask(index < 41), flat=1, empty=np.nan)
    x = x.assign(
        vague=0.7 * good.mean() + 0.3 * good, three=good + 1.5, known=study.to_frame().iloc[:, 1]
    )
    with pytest.warns(UserWarning, match="1 constant, 1 collinear, 1 invalid"):
        scan = ds.scan(ds.Study(x, study.samples), COX, adjust=x.known.rename("c"))
    expected = "ok ok rare ok missing constant missing low_quality invalid collinear"
    assert list(scan.table.status) == expected.split()
    assert list(scan.table.p_value.notna()) == list(scan.table.status == "ok")
    assert "1 with a minor allele count below 10 (status rare), 2 with more than 10%" in repr(scan)
    rated = ds.Study(x[["good", "vague"]], study.samples)
    rated.annotations["info"] = [0.2, 0.9]
    assert list(ds.scan(rated, COX).table.status) == ["low_quality", "ok"]


@pytest.mark.parametrize(
    ("outcome", "options", "message"),
    [
        (ds.Poisson("event"), {}, "use distsel.screen"),
        (ds.AFT("time", "event"), {}, "use distsel.Cox"),
        (COX, {"refit": 2}, "refit must"),
        (COX, {"min_count": 1e6}, "No variant can be tested"),
        (COX, {"offset": {1: "z0", "chr1": "z1"}}, "each chromosome once"),
        (COX, {"offset": 99.0 * (np.arange(200) == 7)}, "offset is 99 for sample 's7'"),
        (COX, {"strata": np.arange(200)}, "does not vary within any stratum"),
        (ds.Cox(np.ones(200), np.ones(200)), {}, "No sample outlasts an event"),
        (COX, {"offset": "prs"}, "no column 'prs'"),
    ],
)
def test_bad_input(outcome, options, message):
    with pytest.raises(ds.DataError, match=message):
        ds.scan(genome(8, n=200, p=9), outcome, **options)


def test_other_features_are_refused_and_long_screens_point_here(monkeypatch):
    study = genome(8, n=200, p=9)
    with pytest.raises(ds.DataError, match="allele counts from 0 to 2"):
        ds.scan(study.samples[ADJUST], ds.Binomial(study.samples.case))
    monkeypatch.setattr("distsel._screening.sweep._LONG_HOURS", 1e-12)
    with pytest.warns(UserWarning, match="hours here. distsel.scan"):
        ds.screen(study, COX)
