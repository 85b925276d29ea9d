"""Values that a fit was given are never replaced by a column of the same name."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import distsel as ds
from support import COX, OUTCOMES, all_outcomes, assert_same_table

Y = OUTCOMES["gaussian"]


def study_of(seed):
    x, samples = all_outcomes(seed, n=90, p=4)
    samples["log_age"], samples["old"] = np.log(samples.age), samples.age > 60
    return ds.Study(x, samples.assign(offset=samples.age / 10, shift=samples.age / 100))


def last_model(study, outcome, **options):
    return ds.fit_path(study, outcome, lambdas=5, **options).model(-1)


def boosted(study, outcome, **options):
    return ds.boost(study, outcome, steps=30, **options).models[0]


@pytest.mark.parametrize("fit", [last_model, boosted])
def test_a_transformed_covariate_is_asked_for_again(fit, tmp_path):
    train, new = study_of(0), study_of(1)
    fit(train, Y, adjust=np.log(train.samples["age"])).save(tmp_path / "m.zip")
    model, named = ds.load(tmp_path / "m.zip"), fit(train, Y, adjust="log_age")
    for call in (model.predict, lambda data: model.refit(data, Y)):
        with pytest.raises(ds.DataError, match=r"got 'age' as values.*Give adjust= again"):
            call(new)
    values = np.log(new.samples["age"])
    for again in (values, values.to_numpy(), {"age": "log_age"}):
        assert_allclose(model.predict(new, adjust=again), named.predict(new))
        assert_allclose(model.refit(new, Y, adjust=again), named.refit(new, Y))
    assert model.options["adjust"] == ["<age>"]


def test_given_strata_and_offsets_are_asked_for_again():
    train, new = study_of(0), study_of(1)
    model = last_model(train, COX, strata=train.samples.age > 60, offset=train.samples.age / 100)
    expected = last_model(train, COX, strata="old", offset="shift").survival(new, [0.1, 0.5])
    given = {"strata": new.samples.age > 60, "offset": new.samples.age / 100}
    assert_same_table(model.survival(new, [0.1, 0.5], **given), expected)
    for role in given:
        with pytest.raises(ds.DataError, match=f"Give {role}= again"):
            model.survival(new, [0.1], **given | {role: None})


def test_values_that_equal_their_column_count_as_that_column():
    train, new = study_of(0), study_of(1)
    samples = train.samples
    given = {"adjust": samples[["age", "sex"]][::-1], "strata": samples.site.astype("category")}
    model = last_model(train, COX, **given, offset=samples["shift"], weights=samples.age)
    named = last_model(
        train, COX, adjust=["age", "sex"], strata="site", offset="shift", weights="age"
    )
    assert_same_table(model.survival(new, [0.1]), named.survival(new, [0.1]))
    assert model.options == named.options


def test_a_column_and_its_square_are_both_kept():
    study = study_of(0)
    age = study.samples.age
    both = [ds.screen(study, Y, adjust=given).table for given in ([age**2, "age"], ["age", age**2])]
    assert_same_table(both[0], ds.screen(study, Y, adjust=np.column_stack([age, age**2])).table)
    assert_same_table(*both)


def test_an_array_takes_the_place_of_a_named_covariate():
    study = study_of(0)
    model = last_model(study, Y, adjust="age")
    older = model.predict(study, adjust=study.samples.age.to_numpy() + 10)
    assert_allclose(older - model.predict(study), 10 * model.coef["age"])
    with pytest.warns(UserWarning, match="no covariate 'log_age'"):
        model.predict(study, adjust="log_age")


def test_hazards_are_checked_with_what_the_screening_had():
    study = study_of(0)
    samples = study.samples
    families = np.where(np.arange(90) % 9, np.arange(90) // 2, np.nan)
    with pytest.warns(UserWarning, match="Dropped 10"):
        hits = ds.screen(study, COX, top=2, cluster=families, offset="shift")
    rest = study.subset(~np.isnan(families))
    expected = ds.screen(rest, COX, top=4, offset="shift").check_hazards(rest, COX)
    assert_same_table(hits.check_hazards(study, COX), expected.loc[hits.selected])
    hits = ds.screen(study, COX, top=2, adjust=np.log(samples.age))
    with pytest.raises(ds.DataError, match="Give adjust= again"):
        hits.check_hazards(study, COX)
    assert hits.check_hazards(study, COX, adjust=np.log(samples.age)).notna().all(axis=None)


def test_a_subclass_of_cox_is_cox():
    class OverallSurvival(ds.Cox):
        def __init__(self):
            super().__init__("time", "event")

    study = study_of(0)
    hits, plain = ds.screen(study, OverallSurvival(), top=2), ds.screen(study, COX, top=2)
    assert_same_table(hits.effects(), plain.effects())
    assert_same_table(hits.check_hazards(study, OverallSurvival()), plain.check_hazards(study, COX))


def test_a_refit_of_another_kind_of_hazard_warns():
    train, new = study_of(0), study_of(1)
    status = train.samples.event * (1 + (train.samples.sex == "F"))
    with pytest.warns(UserWarning, match="hazards of the subdistribution"):
        last_model(train, ds.FineGray("time", status)).refit(new, COX)
