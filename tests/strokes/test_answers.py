"""Tables of answers, as spreadsheets save them."""

import pytest

from segment.strokes.answers import by_image, read_answers
from tests.helpers import save

TEXT = "input,x,y,name\r\nblätter/a.png,1234,5,Läsion\r\nblätter/a.png,6,7,-\r\n"


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.replace(",", ";").encode("cp1252"),
        TEXT.replace(",", "\t").encode("utf-16"),
        f"sep=;\nMy answers;;;\n\n{TEXT.replace(',', ';').replace('1234', '1.234,0')};;;\n".encode(),
        TEXT.replace("1234", '"1,234"')
        .replace("name", " Name ")
        .replace("-", "'–")
        .replace("ä", "a\u0308")
        .encode(),
        TEXT.replace("\r\n", "\r").replace(",5,Läsion", ", 5.0, läsion\xa0").encode(),
    ],
)
def test_any_locale_gives_the_same_answers(tmp_path, monkeypatch, data):
    monkeypatch.setattr("locale.getencoding", lambda: "utf-8")
    (tmp_path / "a.csv").write_bytes(data)
    answers, image = read_answers(tmp_path / "a.csv"), str(save(tmp_path / "moved" / "a.png"))
    assert [(one.x, one.y, one.label_among(["Blatt", "Läsion"])) for one in answers] == [
        (1234, 5, 1),
        (6, 7, 2),
    ]
    assert by_image(answers, [image]) == ({image: answers}, [])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("input,x,y,name\na.png,1.5,2,leaf", "line 2: x is '1.5'"),
        ("input,x,y,name,image\na.png,1,2,leaf,4E+11", "line 2: image is"),
        ("input,x,y,name,name\n", "two columns"),
        ("x,y\n1,2", "no columns input"),
        ("PK\x03\x04", "a workbook"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, text, cause):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(ValueError, match=cause):
        read_answers(tmp_path / "a.csv")


def test_namesakes_are_told_apart_by_their_folders(tmp_path):
    known = [str(save(tmp_path / day / "a.png")) for day in ("monday", "tuesday")]
    (tmp_path / "a.csv").write_text("input,x,y,name\nold\\tuesday\\a.png,1,2,leaf\na.png,1,2,leaf")
    first, second = read_answers(tmp_path / "a.csv")
    assert list(by_image([first], known)[0]) == known[1:]
    with pytest.raises(ValueError, match="give more of its path"):
        by_image([second], known)
