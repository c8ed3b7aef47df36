"""Finding the images that files, folders and patterns stand for."""

from pathlib import Path

from tests.helpers import save


def test_a_folder_without_images_suggests_r_only_if_it_helps(cli):
    save("in/deep/a.png"), Path("empty").mkdir()
    assert "add -r" in cli("in", status=1).messages[0]
    assert "no images; give" in cli("empty", status=1).messages[0]


def test_subfolders_are_mirrored_and_symlink_loops_end(cli):
    save("in/deep/a.png")
    Path("in/deep/back").symlink_to(".."), Path("in/up").symlink_to("..")
    assert [one["triptych"] for one in cli("in", "-r", "--json").reports] == ["outputs/deep/a_triptych.png"]


def test_pictures_that_cannot_be_read_are_named_and_counted(cli):
    save("in/a.png"), save("in/b.tga"), save("in/c.dng", format="TIFF")
    call = cli("in", "--json")
    assert len(call.reports) == 1
    assert "in/b.tga: passed over" in call.messages[0]
    assert "in/c.dng: passed over, as camera raw" in call.messages[1]
    assert "2 unreadable pictures passed over" in call.messages[2]


def test_a_pattern_that_the_shell_left_is_expanded(cli):
    save("[x]/a.png"), save("[x]/b.png"), save("[x]/c.jpg"), save("odd*.png"), save("oddity.png")
    assert [one["input"] for one in cli("[x]/*.png", "odd*.png", "--json").reports] == [
        "[x]/a.png",
        "[x]/b.png",
        "odd*.png",
    ]
    assert "*.gif: no such file" in cli("*.gif", status=1).messages[0]
