"""What the releases stored opens whole, and what is pickled now names no private class."""

import json
import lzma
import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from segment import segment_image
from tests.helpers import (
    ROOT,
    contents,
    picture,
    save,
)

STORED = ROOT / "tests" / "stored"


@pytest.mark.parametrize(
    ("options", "word"), [([], "Kept"), (["--resample", "area"], "Kept"), (["--resample", "pixel"], "Wrote")]
)
def test_a_stored_result_is_kept_unless_resample_asks_otherwise(cli, options, word):
    shutil.copytree(STORED / "format1", ".", dirs_exist_ok=True)
    assert word in cli("a.png", "-o", "results", "--save", "masks,memberships", "--resume", *options).out


def test_a_stored_batch_with_a_shared_palette_goes_on_with_that_palette(cli):
    shutil.copytree(STORED / "format1-shared", ".", dirs_exist_ok=True)
    stored = json.loads(Path("outputs/01_report.json").read_text())
    Path("outputs/01_report.json").unlink()
    call = cli("in", "--shared-palette", "--method", "hamfcm", "--resume", "--json")
    assert call.messages[-1].startswith("1 image segmented, 1 already done")
    assert call.reports[1]["results"]["hamfcm"]["palette"] == stored["results"]["hamfcm"]["palette"]
    assert not Path("outputs/summary_2.csv").exists()


def test_reports_of_the_first_version_get_their_pixels(cli):
    shutil.copytree(STORED / "format1", ".", dirs_exist_ok=True)
    save("in/b.png"), cli("in", "-o", "results")
    assert pd.read_csv("results/classes.csv").query("input == 'a.png'").pixels.tolist() == [8, 16, 24] * 2


def test_a_palette_pickled_by_version_0_1_loads(tmp_path):
    palette = pickle.loads(lzma.decompress((STORED / "palette-0.1.pickle.xz").read_bytes()))
    palette.save(tmp_path / "model.json")
    for options in ({"shared_palette": palette}, {"model": tmp_path / "model.json"}):
        assert segment_image(picture(), **options).shares.round(2).tolist() == [0.16, 0.34, 0.5]


@pytest.mark.parametrize("mode", ["plain", "fcm lab", "dim", "grid", "smooth", "regions", "shared"])
def test_a_result_pickled_by_version_0_1_loads_whole(mode):
    pickled, expected = pickle.loads(lzma.decompress((STORED / "results-0.1.pickle.xz").read_bytes()))[mode]
    for result in (pickle.loads(pickled), pickle.loads(pickle.dumps(pickle.loads(pickled)))):
        for name, value in expected.items():
            np.testing.assert_allclose(getattr(result, name), value, atol=1e-4, err_msg=name)
        assert (result.names, result.areas) == (None, None)
        assert result.objects["pixels"].sum() == (result.labels != 255).sum()


def test_a_batch_stored_in_format_1_resumes_untouched(cli):
    shutil.copytree(STORED / "format1", ".", dirs_exist_ok=True)
    stored = contents(".")
    assert "Kept" in cli("a.png", "-o", "results", "--save", "masks,memberships", "--resume").out
    assert contents(".") == stored


@pytest.mark.filterwarnings("ignore:Trying to unpickle")
def test_estimators_pickled_by_version_0_1_load():
    points, stored = pickle.loads((STORED / "estimators-0.1.pickle").read_bytes())
    for model, memberships in stored:
        assert_array_equal(model.predict(points), model.labels_)
        assert_allclose(model.predict_proba(points), memberships, atol=1e-5)
        assert len(model.get_feature_names_out()) == 3
