"""The lab's work, without a browser."""

import json
import os
import shlex
import zipfile
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from segment.lab import image_work, widgets
from segment.lab.photos import Photo, with_uploads
from segment.lab.sketch import Drawing, Line, Sketch
from segment.lab.worker import OutdatedError, Worker
from segment.reading.picture import Picture
from segment.settings import checked_settings
from segment.strokes.read import read_strokes
from tests.helpers import contents, picture, save
from tests.lab.test_page import but_reports

GREEN, BLUE, RED = "#22c55e", "#3b82f6", "#ef4444"


def settings_from(**typed):
    return widgets.read_settings({name: name for name in typed}, typed)


@pytest.mark.parametrize(
    "options",
    [
        {"colors": "navy,#c83c28,white", "save": "palette,cutouts", "pixel_size": "2cm"},
        {"regions": 3, "save": "geojson,tiff", "min_area": 4},
        {"ignore": "#c8dcf0", "clusters": 2, "resample": "area"},
        {"grid": True, "size": 12, "pixel_size": "300dpi", "save": "objects"},
    ],
    ids=lambda options: next(iter(options)),
)
def test_the_command_gives_the_labs_files(cli, tmp_path_factory, options):
    scratch = tmp_path_factory.mktemp("scratch")
    view = image_work.view(Photo("a.png", save("a.png").resolve()), checked_settings(**options), scratch)
    with zipfile.ZipFile(next(scratch.rglob("*.zip"))) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    [report] = cli(*shlex.split(view.command)[1:], "--json").reports
    assert but_reports(files) == but_reports(contents("outputs"))
    assert json.loads(files["a_report.json"]) | {"source": None} == report | {"source": None}


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ({"seed": None}, "“Seed” is empty"),
        ({"clusters": " "}, "“Clusters” is empty"),
        ({"runs": 0}, "“Runs” is 0; give a whole number of 1 or more"),
        ({"min_area": "big"}, "“Smallest object” is 'big'; give a whole number"),
        ({"smooth": True, "regions": "4"}, "“Smooth the classes” does not go with “Regions”"),
        ({"colors": "mine.gpl"}, "only the command reads a .gpl file"),
    ],
)
def test_errors_name_the_pages_controls(typed, message):
    with pytest.raises(ValueError, match=message):
        settings_from(**typed)


def test_empty_optional_boxes_are_the_defaults():
    assert settings_from(regions="", min_area=" ", pixel_size="", save=[], seed=0) == checked_settings()


def test_saved_strokes_are_read_as_they_were_drawn(tmp_path):
    visible = np.ones((40, 60), bool)
    visible[:, 50:] = False
    photo = Picture(picture(), visible)
    lines = (
        Line(RED, 0.05, ((0.5, 0.5),)),
        Line(None, 0.2, ((0.5, 0.5),)),  # erases all of the red
        Line(BLUE, 0.05, ((-0.2, 0.1), (1.3, 0.1))),  # runs off the photo, and over hidden pixels
        Line(GREEN, 0.001, ((0.25, 0.75),)),
    )
    drawing = Drawing((GREEN, RED, BLUE), lines)
    marks, keys, *_ = drawing.strokes(photo)
    assert keys == [GREEN, BLUE]
    assert np.argwhere(marks == 0).tolist() == [[30, 15]]
    assert np.count_nonzero(marks == 1) == np.count_nonzero(marks[3:6, :50] == 1) == 150
    drawing.save(tmp_path / "strokes.png", photo)
    read = read_strokes(tmp_path / "strokes.png", photo, keys, 10_000)
    assert (read.keys, read.marks.tolist()) == (keys, marks.tolist())


@pytest.mark.parametrize(("name", "message"), [(" ", "has no name"), ("a,b", "has a comma")])
def test_a_name_that_the_command_cannot_take_is_refused(name, message):
    sketch = Sketch(json.dumps({"classes": [{"name": name, "color": RED}], "lines": {}}))
    with pytest.raises(ValueError, match=message):
        sketch.names_for({RED})


def test_uploads_get_stems_of_their_own_and_strokes_are_no_photos():
    photos = with_uploads([], map(Path, ["1/a.png", "2/A.jpg", "1/a.png", "3/.b.png"]))
    assert [photo.name for photo in photos] == ["a.png", "A_2.jpg", "b.png"]
    with pytest.raises(ValueError, match="named like a file of strokes"):
        with_uploads(photos, [Path("a_strokes.png")])


def test_a_worker_drops_outdated_requests_and_outlives_a_crash(tmp_path):
    worker = Worker(tmp_path)
    earlier, turn = worker.take_turn(interrupt=False), worker.take_turn(interrupt=False)
    try:
        with pytest.raises(OutdatedError):
            worker.run(earlier, os.getpid, print)
        first = worker.run(turn, os.getpid, print)
        assert worker.run(turn, os.getpid, print) == first
        with pytest.raises(ValueError, match="ended abruptly"):
            worker.run(turn, partial(os._exit, 1), print)
        assert worker.run(turn, os.getpid, print) not in (first, os.getpid())
    finally:
        worker.stop(even_if_idle=True)
