"""Colours that the user gives."""

import pytest

from segment import segment_image
from tests.helpers import picture, pixels, save


def test_given_colours_keep_their_order_and_names(cli):
    result = cli(
        save("a.png"), "--colors", "C83C28,lime,#fff,navy", "--names", "paper=white", "--json"
    ).reports[0]["results"]["fcm"]
    assert result["palette"] == ["#c83c28", "#00ff00", "#ffffff", "#000080"]
    assert [(one["label"], one["name"]) for one in result["clusters"]] == [
        (0, "#c83c28"),
        (2, "paper"),
        (3, "navy"),
    ]
    assert pixels(result["file"])[[0, -1, 0], [0, 0, -1]].tolist() == [3, 0, 2]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_gimp_palette(tmp_path, encoding):
    text = (
        "GIMP Palette\nName: mine\nColumns: 2\n# a comment\n\n  0   0 128\tdeep blé\n255 255 255\tUntitled\n"
    )
    (tmp_path / "p.GPL").write_text(text, encoding, newline="\r\n")
    result = segment_image(picture(), colors=str(tmp_path / "p.GPL"))
    assert (result.names, result.palette.tolist()) == (
        ("deep blé", "#ffffff"),
        [[0, 0, 128], [255, 255, 255]],
    )


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"1 2 3", "not a GIMP palette"),
        (b"GIMP Palette\n1 2 300", "line 2"),
        (b"GIMP Palette", "no colours"),
        (b"GIMP Palette\n1 2 3 bl\xe9", "line 2 is not UTF-8"),
    ],
)
def test_a_bad_palette_names_the_cause(tmp_path, data, cause):
    (tmp_path / "p.gpl").write_bytes(data)
    with pytest.raises(ValueError, match=cause):
        segment_image(picture(), colors=tmp_path / "p.gpl")


def test_a_number_of_clusters_must_agree_with_given_colours():
    with pytest.raises(ValueError, match="clusters is 3, but the colours give 2"):
        segment_image(picture(), 3, colors=["red", "blue"])
