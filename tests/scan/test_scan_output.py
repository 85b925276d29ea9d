"""What a geneticist takes away from a scan."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import distsel as ds
from scans import ADJUST, genome
from support import COX, HERE, assert_same_table

GENOTYPES = HERE / "genotypes"


def test_the_table_and_its_inflation():
    scan = ds.scan(genome(0), COX, adjust=ADJUST)
    columns = "chromosome position effect_allele other_allele frequency n coef se z p_value"
    assert list(scan.table) == [
        *columns.split(),
        "refitted",
        "status",
        "selected",
        "corrected",
        "info",
    ]
    assert scan.selected == ["rs0"]
    assert scan.table.coef["rs0"] == pytest.approx(0.6, abs=2 * scan.table.se["rs0"])
    assert scan.inflation == pytest.approx((scan.table.z**2).median() / 0.454936, rel=1e-3)
    assert not ds.scan(genome(0, effect=0), COX, adjust=ADJUST).selected


def test_loci_join_neighbours_that_are_correlated(tmp_path):
    study, random = genome(1, n=3000, p=2, lowest=0.3, missing=0), np.random.default_rng(1)
    lead, second = study.to_frame().to_numpy().T

    def proxy(x):
        return np.where(random.random(3000) < 0.85, x, random.permutation(x))

    x = {"lead": lead, "near": 2 - proxy(lead), "second": second, "far": proxy(lead)}
    x = pd.DataFrame(x | {"elsewhere": proxy(lead), "null": random.permutation(lead)})
    linked = ds.Study(x)
    linked.annotations["chromosome"] = [7, 7, 7, 7, 8, 7]
    linked.annotations["position"] = [100_000, 90_000, 110_000, 700_000, 100_000, 100_001]
    scan = ds.scan(linked, ds.Gaussian(lead + 0.5 * second + random.normal(size=3000)))
    loci = scan.loci()
    assert set(loci.index) == {"lead", "second", "far", "elsewhere"}
    assert loci.p_value.is_monotonic_increasing
    assert list(loci.loc["lead", ["start", "end", "variants"]]) == [90_000, 100_000, 2]
    assert list(scan.loci(distance=1e6, r2=0).variants) == [4, 1]
    assert len(scan.loci(r2=x.lead.corr(x.near) ** 2 + 1e-6)) == 5
    scan.save(tmp_path / "scan.zip")
    loaded = ds.load(tmp_path / "scan.zip")
    assert_same_table(loaded.loci(), loci)
    assert repr(loaded) == repr(scan)
    with pytest.raises(ds.DataError, match="need the genotypes"):
        loaded.loci(r2=0.5)
    assert ds.scan(study, COX, threshold=1e-300).loci().empty


def test_gwas_ssf(tmp_path):
    study = genome(2)
    study.annotations.loc["rs239", "chromosome"] = "scaffold_9"
    study.annotations.loc["rs0", ["chromosome", "effect_allele"]] = ["chrM", "T"]
    scan = ds.scan(study, COX, min_count=3)
    with pytest.warns(UserWarning, match="no chromosome 'scaffold_9'"):
        scan.to_gwas_ssf(tmp_path / "out.tsv.gz")
    found = pd.read_table(tmp_path / "out.tsv.gz", na_values="#NA", keep_default_na=False)
    required = "chromosome base_pair_location effect_allele other_allele hazard_ratio"
    required += " standard_error effect_allele_frequency p_value"
    assert list(found)[:8] == required.split()
    assert list(found.chromosome.unique()) == [1, 2, 23, 25]
    assert len(found) == scan.table.p_value.count() - 1
    table = scan.table.loc[found.rsid]
    clear = (abs(table.z) > 0.5).to_numpy()
    assert_allclose(found.hazard_ratio[clear], np.exp(table.coef[clear]))
    assert_allclose(found.p_value, table.p_value)
    assert_allclose(found.effect_allele_frequency, table.frequency)


def test_p_values_below_the_least_float_survive(tmp_path):
    study = genome(3, n=4000, p=3, effect=3, events=0.9, missing=0)
    for outcome in (COX, ds.Gaussian("y")):
        scan = ds.scan(study, outcome)
        z = scan.table.z["rs0"]
        assert scan.table.p_value["rs0"] == 0
        law = stats.norm if outcome is COX else stats.t(3998)
        tail = integrate.quad(lambda t: np.exp(law.logpdf(t) - law.logpdf(z)), z, z + 40)[0]  # noqa: B023
        scan.to_gwas_ssf(tmp_path / "out.tsv")
        found = pd.read_table(tmp_path / "out.tsv").neg_log_10_p_value[0]
        assert found == pytest.approx(-(np.log(2 * tail) + law.logpdf(z)) / np.log(10), abs=1e-3)
        assert scan.plot(tmp_path / "p.png").axes[0].get_ylim()[1] > found


def test_the_manhattan_plot_stays_light(tmp_path):
    scan, count = ds.scan(genome(4), COX), 1_000_000
    p = np.append(1e-30, np.random.default_rng(0).random(count - 1))
    columns = {"chromosome": pd.Categorical(22 - np.arange(count) * 22 // count), "p_value": p}
    scan.table = pd.DataFrame(
        columns | {"position": np.arange(count), "z": 0.0, "selected": p < 5e-8}
    )
    manhattan, qq = scan.plot(tmp_path / "p.svg").axes
    points = np.vstack([c.get_offsets() for c in manhattan.collections])
    assert len(points) < 60_000
    assert points[:, 1].max() == pytest.approx(30)
    assert [label.get_text() for label in manhattan.get_xticklabels()][:3] == ["1", "2", "3"]
    assert "λ = 1.00" in qq.get_title()
    assert (tmp_path / "p.svg").stat().st_size < 1_000_000


def test_a_matrix_without_positions_plots_but_has_no_loci(tmp_path):
    study = genome(5)
    scan = ds.scan(ds.Study(study.to_frame(), study.samples), COX)
    assert scan.plot(tmp_path / "p.png").axes[0].get_xlabel() == "variant"
    scan.save(tmp_path / "scan.zip")
    assert ds.load(tmp_path / "scan.zip").selected == ["rs0"]
    for needs_places in (scan.loci, lambda: scan.to_gwas_ssf(tmp_path / "out.tsv")):
        with pytest.raises(ds.DataError, match="chromosome and position"):
            needs_places()


def test_the_command_and_a_saved_scan_of_format_1(cli, tmp_path):
    files, samples = (
        [GENOTYPES / "chr1.bed", GENOTYPES / "chr2-shuffled.pgen"],
        GENOTYPES / "samples.tsv",
    )
    flags = ["--samples", samples, "--time", "time", "--event", "event", "--threshold", 1e-4]
    flags += [
        "-o",
        tmp_path / "t.csv",
        "--gwas-ssf",
        tmp_path / "g.tsv",
        "--loci",
        tmp_path / "l.csv",
    ]
    done = cli("scan", *files, *flags, "--adjust", "age", "--plot", tmp_path / "p.png")
    assert "Scanned 40 variants" in done.stdout
    table, old = pd.read_csv(tmp_path / "t.csv"), ds.load(HERE / "formats/scan-1.zip")
    assert_allclose(table.z, old.table.z, atol=1e-3)
    assert_allclose(table.neg_log_10_p_value, -np.log10(table.p_value))
    assert list(pd.read_csv(tmp_path / "l.csv").feature) == list(old.loci().index) == old.selected
    assert len(pd.read_table(tmp_path / "g.tsv")) == table.p_value.count()
    cli("scan", *files, *flags, "--offset", "1=event,2=time")
    expected = ds.scan(ds.read(files, samples=samples), COX, offset={1: "event", 2: "time"})
    assert_allclose(pd.read_csv(tmp_path / "t.csv").z, expected.table.z)
    assert cli("scan", *files, *flags, "--offset", "age,2=time").exit_code == 2
