import shutil
import zipfile

import numpy as np
import pandas as pd
import pytest

import distsel as ds
from recorded import recorded_study
from support import COX, HERE, survival_frame, survival_study


def test_a_saved_result_comes_back(tmp_path):
    hits = ds.screen(survival_study(0), COX, adjust="age", top=3)
    hits.save(tmp_path / "hits.zip")
    loaded = ds.load(tmp_path / "hits.zip")
    pd.testing.assert_frame_equal(loaded.table, hits.table, check_exact=True)
    assert (loaded.selected, loaded.options) == (hits.selected, hits.options)
    assert (loaded.version, repr(loaded)) == (ds.__version__, repr(hits))


def test_bad_files(tmp_path):
    (tmp_path / "text").write_text("hello")
    with zipfile.ZipFile(tmp_path / "newer", "w") as archive:
        archive.writestr("result.json", '{"format": 99}')
    for name, message in [("text", "not a saved"), ("newer", "Upgrade"), ("absent", "not exist")]:
        with pytest.raises(ds.DataError, match=message):
            ds.load(tmp_path / name)


def test_names_stay_text_in_html_and_terminals():
    x, samples = survival_frame(0, p=2)
    samples = samples.rename(columns={"time": "<img>"})
    study = ds.Study(x, samples=samples, features=["<script>", "\x1b[2J"])
    for shown in (study, ds.screen(study, ds.Cox("<img>", "event"))):
        assert "&lt;script&gt;" in shown._repr_html_()
        assert "<script>" not in shown._repr_html_()
        assert "<img>" not in shown._repr_html_()
        assert "\x1b" not in repr(shown)


def test_a_screening_of_format_1_opens():
    hits = ds.load(HERE / "formats/screening-1.zip")
    fresh = ds.screen(survival_study(0, p=3), COX, top=2, test="wald")
    pd.testing.assert_frame_equal(hits.table, fresh.table)
    pd.testing.assert_frame_equal(hits.effects(), fresh.effects())
    assert hits.selected == fresh.selected
    assert "2 selected" in repr(hits)


@pytest.mark.parametrize("version", [1, 2])
def test_results_of_every_format_give_the_intervals_and_curves_that_they_gave(version, tmp_path):
    shutil.unpack_archive(
        HERE / f"formats/collections/results-of-all-tests-{version}.zip", tmp_path
    )
    saved = list(tmp_path.glob("*.zip"))
    assert len(saved) >= 9
    for path in saved:
        ds.load(path).save(tmp_path / "again")
        result, expected = (
            ds.load(tmp_path / "again"),
            pd.read_csv(path.with_suffix(".csv"), index_col=0),
        )
        if path.stem == "path":
            found = result.model(2).cumulative_incidence(recorded_study(), [2, 5]).head(20)
        else:
            found = result.effects()[expected.columns]
        np.testing.assert_allclose(found, expected, rtol=1e-9, err_msg=path.stem)
