"""Changing a folder from the lab, without a browser."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from segment import segment_image, teach
from segment.lab import edits
from segment.lab.project import Project
from segment.lab.uploads import take_uploads
from segment.settings import Settings
from segment.strokes.answers import read_answers
from segment.strokes.project import with_saved
from segment.strokes.read import open_strokes
from tests.helpers import contents, layer, marks, picture, save, scene

GREEN, BLUE = "#22c55e", "#3b82f6"


@pytest.fixture
def project(tmp_path):
    save(tmp_path / "a.png", scene()[0])
    return Project(tmp_path, ".")


def painted(project, color):
    marks, colors = project.paint("a.png")
    return marks == (colors.index(color) if color in colors else 254)


def test_saved_strokes_are_read_as_they_were_drawn(project):
    edits.add_class(project)
    for color, width, points in [
        ("#facc15", 3, [(100, 75)]),
        (None, 12, [(100, 75)]),  # erases all of the yellow
        (BLUE, 3, [(-20, 4), (260, 4)]),  # runs off the photo
        (GREEN, 0.2, [(15.5, 30.5)]),
    ]:
        edits.draw(project, "a.png", color, width, points)
    assert (np.argwhere(painted(project, GREEN)).tolist(), painted(project, BLUE).sum()) == ([[30, 15]], 600)
    settings = Settings(names=project.classes())
    read = open_strokes(project.folder / "a_strokes.png", project.picture("a.png"), settings)
    assert sorted(read.keys) == [GREEN, BLUE]
    assert all((painted(project, key) == (read.marks == k)).all() for k, key in enumerate(read.keys))
    assert teach(project.folder, method="fcm").names == ("class 1", "class 2")


def test_taking_a_stroke_back_leaves_what_another_page_has_painted(project):
    back = edits.draw(project, "a.png", GREEN, 5, [(10, 50), (90, 50)])
    edits.draw(project, "a.png", BLUE, 5, [(50, 10), (50, 90)])
    green, blue = painted(project, GREEN), painted(project, BLUE)
    again = back.apply()
    assert (painted(project, GREEN).any(), (painted(project, BLUE) == blue).all()) == (False, True)
    again.apply()
    assert_array_equal(painted(project, GREEN), green)


def outlines():
    boxes = {"soil": (10, 5, 190, 15), "leaf": (70, 45, 130, 52), "spot": (118, 72, 132, 78)}
    shapes = [
        {"label": name, "points": [box[:2], box[2:]], "shape_type": "rectangle"}
        for name, box in boxes.items()
    ]
    return json.dumps({"shapes": shapes})


@pytest.mark.parametrize("kind", ["paint", "numbers", "outlines"])
def test_other_programs_strokes_are_built_on_and_never_overwritten(project, kind):
    save(project.folder / "b.png", scene()[0])
    for stem in "ab":
        if kind == "outlines":
            (project.folder / f"{stem}_strokes.json").write_text(outlines())
        else:
            save(project.folder / f"{stem}_strokes.png", layer() if kind == "paint" else marks())
    theirs, (first, *_) = contents(project.folder), project.classes()
    before = painted(project, first.key)
    assert (contents(project.folder), len(project.classes()), before.any()) == (theirs, 3, True)
    edits.change_class(project, first.key, name="first")
    edits.draw(project, "a.png", first.key, 1, [(*np.argwhere(before)[0][::-1],)])
    edits.change_class(project, first.key, new_color="#804000")
    assert_array_equal(painted(project, "#804000"), before)
    result = segment_image(scene()[0], model=teach(project.folder, method="fcm"))
    assert (result.names[0], len(result.names), result.palette[0].tolist()) == ("first", 3, [128, 64, 0])
    assert (result.labels[before] == 0).mean() > 0.95
    assert theirs.items() < contents(project.folder).items()


def test_a_class_takes_its_answers_and_options_along_and_can_be_brought_back(project):
    edits.add_class(project), edits.draw(project, "a.png", GREEN, 5, [(10, 10)])
    edits.set_options(project, {"count": "class 1", "zones": "class 2+class 1"})
    table = "input,x,y,name,image\na.png,1,2,{},200x150-0123456789ab\n"
    edits.save_answers(project, "answers_01234567.csv", table.format("class 1"))
    assert edits.save_answers(project, "answers_01234567.csv", table.format("")) == ["class 1"]
    edits.change_class(project, GREEN, name="=leaf")
    assert project.options() == {"count": "=leaf", "zones": "class 2+=leaf"}
    assert read_answers(project.folder / "answers_01234567.csv")[0].plain_name == "=leaf"
    before, back = contents(project.folder), edits.change_class(project, GREEN)
    assert (len(project.classes()), project.has_strokes("a.png")) == (2, False)
    again = back.apply()
    assert contents(project.folder) == before
    back = again.apply()
    edits.draw(project, "a.png", BLUE, 5, [(50, 50)])  # as from another page
    back.apply()
    assert [painted(project, color).any() for color in (GREEN, BLUE)] == [True, True]
    assert read_answers(project.folder / "answers_01234567.csv")[0].plain_name == "=leaf"

    back = edits.change_class(project, GREEN, new_color="#804000")
    edits.draw(project, "a.png", BLUE, 5, [(70, 50)])
    with pytest.raises(ValueError, match="another page"):
        back.apply()


def test_a_stroke_that_is_taken_back_leaves_no_file(project):
    edits.draw(project, "a.png", GREEN, 5, [(10, 10)]).apply()
    assert project.strokes_files("a") == []


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"name": " "}, "cannot name"),
        ({"name": "a,b"}, "without a comma"),
        ({"new_color": "#3b90f0"}, "too like"),
        ({}, "two classes must stay"),
    ],
)
def test_what_the_command_could_not_take_is_refused(project, change, message):
    with pytest.raises(ValueError, match=message):
        edits.change_class(project, GREEN, **change)


def test_uploads_get_stems_of_their_own_and_their_strokes_follow(project, tmp_path_factory):
    other = save(tmp_path_factory.mktemp("up") / "a.png", picture()).read_bytes()
    same, strokes = (project.folder / "a.png").read_bytes(), b"strokes"
    take_uploads(project, [("a.png", same), ("../.b.png", other)], {})
    take_uploads(project, [("A.jpg", other), ("A_strokes.png", strokes)], {})
    assert list(contents(project.folder)) == ["A_2.jpg", "A_2_strokes.png", "a.png", "b.png"]
    assert "replaced A_2_strokes.png" in take_uploads(project, [("A_2_strokes.png", b"older")], {}).note
    with pytest.raises(ValueError, match="there is no photo c"):
        take_uploads(project, [("c_strokes.png", strokes)], {})


def test_links_out_of_the_folder_are_not_followed(project, tmp_path_factory):
    elsewhere = save(tmp_path_factory.mktemp("elsewhere") / "b.png")
    Path(project.folder, "b.png").symlink_to(elsewhere)
    assert list(project.photos()) == ["a.png"]
    with pytest.raises(ValueError, match="no photo"):
        project.picture(str(elsewhere))


def test_names_and_answers_still_count_when_an_editor_has_saved_them_as_utf_16(project):
    edits.change_class(project, GREEN, name="leaf")
    table = "input,x,y,name,image\na.png,1,2,leaf,200x150-0123456789ab\n"
    edits.save_answers(project, "answers_01234567.csv", table)
    for path in project.folder / "classes.gpl", project.folder / "answers_01234567.csv":
        path.write_text(path.read_text("utf-8-sig"), "utf-16")
    settings = with_saved(Settings(), str(project.folder))
    assert (settings.names[0].name, len(settings.answers)) == ("leaf", 1)
