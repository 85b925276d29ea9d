"""An offset in a screening."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import distsel as ds
from support import OUTCOMES, all_outcomes, assert_same_table


def study_of(seed):
    x, samples = all_outcomes(seed, n=120, p=4)
    x.iloc[:9, 1] = np.nan
    return ds.Study(x, samples.assign(shift=3 + 0.5 * x.g2, age_part=0.04 * samples.age))


@pytest.mark.parametrize("more", [{}, {"weights": "age"}, {"interaction": "sex"}], ids=str)
@pytest.mark.parametrize("family", OUTCOMES)
def test_an_offset_takes_its_part_of_a_coefficient(family, more):
    study, y = study_of(0), OUTCOMES[family]
    plain = ds.screen(study, y, adjust="age", **more).table
    assert_same_table(
        ds.screen(study, y, adjust="age", offset="age_part", **more).table, plain, 1e-4
    )
    plain, shifted = (ds.screen(study, y, offset=own, **more).table for own in (None, "shift"))
    taken = 0 if "interaction" in more else 0.5
    assert_allclose(
        shifted.loc["g2", ["coef", "se"]].tolist(), [plain.coef.g2 - taken, plain.se.g2], 1e-6
    )


def test_rates_are_counts_over_exposure(cli, tmp_path):
    random = np.random.default_rng(0)
    exposed, years = np.arange(200) % 2, random.uniform(1, 20, 200)
    counts = random.poisson(years * np.where(exposed, 0.6, 0.2))
    study = ds.Study(exposed[:, None] * 1.0)
    study.samples["count"], study.samples["log_years"] = counts, np.log(years)
    rates = np.bincount(exposed, counts) / np.bincount(exposed, years)
    for data in (study, [study, study]):
        hits = ds.screen(data, ds.Poisson("count"), offset="log_years")
        assert hits.effects().rate_ratio[0] == pytest.approx(rates[1] / rates[0])
    study.save(tmp_path / "s")
    flags = "--outcome count --family poisson --offset log_years"
    assert f"{rates[1] / rates[0]:.4g}" in cli("screen", tmp_path / "s", *flags.split()).output
    with pytest.raises(ds.DataError, match="offset is -99 for sample 0"):
        ds.screen(study, ds.Poisson("count"), offset=np.append(-99, np.zeros(199)))
