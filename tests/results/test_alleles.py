import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest

import distsel as ds
from distsel._cli import job
from distsel._data.matrix import ArraySource

ALLELES = ["effect_allele", "other_allele"]
NAMES = [f"rs{k}" for k in range(12)]
Y, COX = ds.Gaussian("y"), ds.Cox("time", "event")
SWAPPED = ["rs0", "rs2", "rs7"]

pytestmark = pytest.mark.filterwarnings("ignore:.*Filled in", "ignore:The best")


def genotypes(seed=0, swap=(), dtype=float, pair=("A", "G"), **pairs):
    """The same people for a seed, whichever allele the variants in `swap` count."""
    random = np.random.default_rng(seed)
    x = random.binomial(2, 0.3, (150, len(NAMES))).astype(dtype)
    eta = x[:, :3] @ [1.0, -1.0, 0.8]
    samples = pd.DataFrame({"y": eta + random.normal(size=150) / 2, "age": random.normal(size=150)})
    samples = samples.assign(time=random.exponential(np.exp(-eta)), event=1)
    if dtype is float:
        x[:4, 0] = np.nan
    turned = np.isin(NAMES, swap)
    x[:, turned] = 2 - x[:, turned]
    study = ds.Study(x, samples=samples, features=NAMES)
    if pair:
        alleles = [pairs.get(name, pair[::-1] if name in swap else pair) for name in NAMES]
        for column, values in zip(ALLELES, zip(*alleles, strict=True), strict=True):
            study.annotations[column] = pd.Categorical(values)
    return study


def reloaded(result, folder):
    result.save(folder / "result.zip")
    return ds.load(folder / "result.zip")


def silently(function, *args):
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Used 2")
        return function(*args)


@pytest.mark.parametrize(
    "method",
    [ds.screen, partial(ds.stepdown, resamples=100), partial(ds.stability, subsamples=4)],
)
def test_tables_end_with_the_alleles(method, tmp_path):
    study = genotypes(rs1=("C", "T"))
    result, plain = method(study, Y), method(genotypes(pair=None), Y)
    study.annotations.loc["rs1", "effect_allele"] = "A"
    for own in (result, reloaded(result, tmp_path)):
        assert list(own.table) == [*plain.table, *ALLELES]
        assert own.table.loc["rs1", ALLELES].tolist() == ["C", "T"]
        assert "effect_allele" in repr(own)
    pd.testing.assert_frame_equal(result.table.drop(columns=ALLELES), plain.table)
    assert "allele" not in repr(plain)


def test_odd_alleles_are_shown_safely(tmp_path):
    study = genotypes(rs0=("\x1b[2J", "G"))
    del study.annotations["other_allele"]
    hits = reloaded(ds.screen(study, Y, adjust="rs5"), tmp_path)
    assert hits.table["other_allele"].isna().all()
    assert "\x1b" not in repr(hits)


FITS = {
    "path": lambda study: ds.fit_path(study, COX, adjust="age").model(),
    "two stage": lambda study: ds.two_stage(study, Y),
    "iterative": lambda study: ds.iterative_screen(study, Y),
    "boost": lambda study: ds.boost(study, Y, steps=60).models[0],
    "trees": lambda study: ds.boost(study, Y, steps=60, learner="tree").models[0],
    "joint": lambda study: ds.fit_joint(study, Y, lambdas=8).models[0],
}


@pytest.mark.parametrize("fit", FITS)
def test_models_predict_swapped_data_alike(fit, tmp_path):
    model = reloaded(FITS[fit](genotypes()), tmp_path)
    assert "effect_allele" in repr(model)
    assert "<td>A</td>" in model._repr_html_()
    expected = silently(model.predict, genotypes(1, pair=("a", "g")))
    with pytest.warns(UserWarning, match="2 − x for 2 variants"):
        np.testing.assert_allclose(model.predict(genotypes(1, ["rs0", "rs1"])), expected)
    np.testing.assert_allclose(silently(model.predict, genotypes(1, pair=None)), expected)
    with pytest.raises(ds.DataError, match="'rs1' has the alleles 'T/C', but 'A/G' in the model"):
        model.predict(genotypes(1, rs1=("T", "C")))


def test_a_refit_swaps_alleles_and_still_knows_its_training_samples(tmp_path):
    path = ds.fit_path(genotypes().select(NAMES[3:] + NAMES[:2]), Y, adjust="rs2", lambdas=5)
    model = reloaded(path, tmp_path).model(-1)
    with pytest.warns(UserWarning, match="2 − x"):
        table = model.refit(genotypes(1, SWAPPED), Y)
    np.testing.assert_allclose(table, silently(model.refit, genotypes(1), Y))
    with pytest.warns(UserWarning, match="2 − x|overlap") as caught:
        model.refit(genotypes(0, SWAPPED), Y)
    assert any("about 150 of 150" in str(warning.message) for warning in caught)


def test_variants_as_covariates_and_strata_are_swapped_too(tmp_path):
    path = ds.fit_path(genotypes().select(NAMES[:2]), COX, adjust="rs2", strata="rs7", lambdas=5)
    model = reloaded(path, tmp_path).model(-1)
    with pytest.warns(UserWarning, match="2 − x"):
        curves = model.survival(genotypes(1, SWAPPED))
    np.testing.assert_allclose(curves, model.survival(genotypes(1)))
    assert silently(reloaded(path.model(0), tmp_path).predict, genotypes(1, ["rs0"])).notna().all()


def test_an_empty_model_is_saved_and_predicts(tmp_path):
    model = reloaded(ds.fit_path(genotypes(), Y, lambdas=[100.0]).model(0), tmp_path)
    assert silently(model.predict, genotypes(1, NAMES)).nunique() == 1


def test_the_known_allele_decides():
    model = ds.fit_path(genotypes(), Y).model()
    expected = model.predict(genotypes(1))
    same = genotypes(1, rs0=("0", "G"), rs1=("A", "."), rs2=(None, "0"))
    np.testing.assert_allclose(silently(model.predict, same), expected)
    with pytest.warns(UserWarning, match="2 − x for 2 variants"):
        swapped = model.predict(genotypes(1, ["rs0", "rs1"], rs0=("0", "A"), rs1=("G", ".")))
    np.testing.assert_allclose(swapped, expected)
    with pytest.raises(ds.DataError, match="rs0"):
        model.predict(genotypes(1, rs0=("0", "C")))


def test_swapping_a_palindrome_states_its_assumption():
    model = ds.fit_path(genotypes(rs0=("A", "T")), Y).model()
    with pytest.warns(UserWarning, match="same strand for 1 A/T or C/G variant"):
        model.predict(genotypes(1, SWAPPED, rs0=("T", "A")))


@pytest.mark.filterwarnings("ignore:Used 2")
@pytest.mark.parametrize(
    "method",
    [
        partial(ds.boost, steps=60),
        partial(ds.boost, steps=60, combine="pooled"),
        partial(ds.boost, steps=30, learner="tree", similarity=0.5),
        partial(ds.fit_joint, lambdas=8),
        partial(ds.fit_joint, lambdas=8, penalty="separate-mcp"),
        partial(ds.fit_joint, lambdas=8, penalty="pooled-mcp"),
    ],
)
def test_studies_are_harmonised(method, tmp_path):
    def studies(swap):
        # rs2 first appears in the second study, whose own order is another.
        first = genotypes().select([name for name in NAMES if name != "rs2"])
        second = genotypes(1, swap[:1]).select(NAMES[::-1])
        return [first, second, genotypes(2, swap, np.int8)]

    mixed, alike = studies(SWAPPED), studies([])
    fit, expected = reloaded(method(mixed, Y), tmp_path), method(alike, Y)
    pd.testing.assert_frame_equal(fit.coef, expected.coef)
    assert (fit.coef.loc["rs0"] > 0).all()
    assert "Study 2: Used 2 − x for 3 variants" in repr(fit)
    assert "effect_allele" in repr(fit)
    assert "2 − x" not in repr(expected)
    for ours, theirs in zip(fit.predict(mixed), expected.predict(alike), strict=True):
        np.testing.assert_allclose(ours, theirs)
    assert mixed[2].annotations.loc["rs0", "effect_allele"] == "G"
    pd.testing.assert_frame_equal(mixed[2].to_frame(), studies(SWAPPED)[2].to_frame())


def test_later_studies_fill_in_unknown_alleles():
    studies = [genotypes(pair=None), genotypes(1, rs0=("0", "0")), genotypes(2)]
    fit = ds.boost([*studies, genotypes(3, ["rs0"])], Y, steps=60, combine="pooled")
    assert fit.notes[0].startswith("Study 0: It names no alleles")
    with pytest.warns(UserWarning, match="2 − x for 1 variant"):
        swapped = fit.predict(genotypes(4, ["rs0"]), study=0)
    np.testing.assert_allclose(swapped, fit.predict(genotypes(4), study=0))
    assert fit.plot().axes


@pytest.mark.parametrize(
    "method", [ds.boost, ds.fit_joint, partial(ds.evaluate, procedure=ds.boost)]
)
def test_another_pair_is_refused_before_any_reading(method, monkeypatch):
    studies = {"a": genotypes(rs3=("0", "G")), "b": genotypes(1, SWAPPED)}
    studies["c"] = genotypes(2, rs3=("C", "G"))
    monkeypatch.delattr(ArraySource, "read")
    with pytest.raises(ds.DataError, match="Study 'c': Variant 'rs3' has the alleles 'C/G'"):
        method(studies, Y)


def test_evaluation_harmonises_for_any_procedure():
    def on_bare_values(studies, outcome):
        frames = [study.to_frame().join(study.samples["y"]) for study in studies]
        return ds.fit_path(pd.concat(frames, ignore_index=True), outcome, lambdas=10).model()

    mixed, alike = (
        ds.evaluate([genotypes(), genotypes(1, swap)], Y, on_bare_values, splits=2)
        for swap in (SWAPPED, [])
    )
    pd.testing.assert_frame_equal(mixed.by_study, alike.by_study)
    assert "2 − x for 3 variants" in mixed.notes[0]


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
@pytest.mark.parametrize(
    ("command", "last"),
    [
        (
            "screen a",
            [*ALLELES, "lower", "upper", "conditional", "conditional_lower", "conditional_upper"],
        ),
        ("stepdown a --resamples 100", ALLELES),
        ("stability a --subsamples 4", ALLELES),
        ("fit a --adjust age", ["coef", *ALLELES]),
        ("two-stage a", ["coef", *ALLELES]),
        ("boost a b --steps 60", ["a", "b", *ALLELES]),
        ("joint a b --lambdas 8", ["a", "b", *ALLELES]),
    ],
)
def test_output_files_name_the_alleles(command, last, suffix, cli, monkeypatch, tmp_path):
    studies = {"a": genotypes(pair=("-", "AT")), "b": genotypes(1, SWAPPED, pair=("-", "AT"))}
    monkeypatch.setattr(job, "read_study", lambda name, *_, **__: studies[name])
    path = tmp_path / f"out{suffix}"
    result = cli(*command.split(), "--outcome", "y", "--family", "gaussian", "-o", path)
    assert "effect_allele" in result.output
    table = (pd.read_csv if suffix == ".csv" else pd.read_parquet)(path).set_index("feature")
    assert list(table)[-len(last) :] == last
    assert table.loc["rs0", ALLELES].tolist() == ["-", "AT"]
