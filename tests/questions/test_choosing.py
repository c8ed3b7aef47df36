"""Asking questions, and learning from their answers."""

import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import tifffile

from segment import load_model, segment_image, teach
from segment.questions.choosing import allot
from tests.helpers import NAMES, NAMES_OPTION, contents, marks, pixels, save, scene, table
from tests.questions.conftest import COLORS, answer

TEACH = ("--examples", "marked", *NAMES_OPTION)


def places(path):
    return [(row["input"], int(row["x"]), int(row["y"])) for row in table(path)]


def test_questions_come_from_all_inputs_favour_the_rare_class_and_are_never_repeated(segment):
    assert "Answer 60 questions in outputs/questions.html" in segment("in", *TEACH, "--ask", 60).out
    first = places("outputs/questions.csv")
    mapped = Counter(pixels(f"outputs/{Path(name).stem}_hamfcm.png")[y, x] for name, x, y in first)
    assert (len(set(first)), len({name for name, _, _ in first}), mapped[2] > 8) == (60, 3, True)
    segment("in", *TEACH, "--answers", answer("outputs/questions.csv", "a.csv"), "--ask", 60)
    segment("in", "--model", "outputs/model_2.json", "--ask", 60, "-o", "again")
    assert not set(first) & set(places("outputs/questions.csv"))
    assert places("outputs/questions.csv") == places("again/questions.csv")


def test_answers_teach_what_the_examples_do_not_show(segment):
    image = scene(1)[0]
    image[115:145, 20:180] = image[60:90, 60:100][:, np.arange(160) % 40] * [1.25, 1, 1.3]  # mossy soil
    save("in/moss.png", image)
    rows = [f"in/moss.png,{x},{y},SOIL" for x in range(25, 180, 14) for y in (128, 140)]
    Path("a.csv").write_text("\n".join(["input,x,y,name", *rows, "in/moss.png,0,0,-", "in/moss.png,1,1,"]))
    before, after = (
        segment_image(image, model=teach("marked", NAMES, method="fcm", answers=given)).labels
        for given in ([], "a.csv")
    )
    assert ((before[128:145, 20:180] == 0).mean() < 0.5, (after[128:145, 20:180] == 0).mean() > 0.9) == (
        True,
        True,
    )
    assert (after[:110] == scene(1)[1][:110]).mean() > 0.95


def test_answers_are_kept_and_work_after_a_move(segment):
    segment("in", "--model", "m.json", "--ask", 12)
    filled = Path(answer("outputs/questions.csv", "outputs/questions.csv")).read_bytes()
    segment("in", *TEACH, "--answers", "outputs/questions.csv", "--ask", 5)
    assert (Path("outputs/questions.csv").read_bytes(), len(table("outputs/questions_2.csv"))) == (filled, 5)
    shutil.move("in", "moved")
    call = segment("moved", *TEACH, "--answers", "outputs/questions.csv", "-o", "later")
    assert (call.messages, contents("later")["model.json"]) == ([], contents("outputs")["model.json"])
    save("moved/2.png", scene(7)[0])
    changed, earlier = segment("moved", *TEACH, "--answers", "outputs/questions.csv").messages
    assert ("2.png, which has changed" in changed, "earlier result" in earlier) == (True, True)
    assert len(load_model("outputs/model_2.json").origin.answered) == 2


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("in/1.png,200,3,leaf", "a.csv, line 2: x=200, y=3 is outside in/1.png"),
        ("in/1.png,-1,3,leaf", "is outside"),
        ("in/1.png,2,3,leef", "a.csv, line 2: there is no class 'leef'"),
        ("gone.png,2,3,leaf", "about gone.png"),
        ("in/1.png,2,3,", "no question is answered"),
    ],
)
def test_a_bad_answer_is_named(segment, row, cause):
    Path("a.csv").write_text(f"input,x,y,name\n{row}\n")
    (message,) = segment("in", *TEACH, "--answers", "a.csv", status=2).messages
    assert cause in message


@pytest.mark.parametrize(
    "options", ["--ask 5", "--check 5", "--model m.json --answers a.csv", "--model m.json --ask 0"]
)
def test_questions_need_their_classes(segment, options):
    assert len(segment("in", *options.split(), status=2).messages) == 1


def test_a_check_is_stratified_and_the_same_when_resumed(segment):
    segment("in", *COLORS, "--check", 90)
    rows = table("outputs/check.csv")
    labels = {seed: pixels(f"outputs/{seed}_hamfcm.png") for seed in "123"}
    sizes = np.bincount(np.ravel(list(labels.values())))
    mapped = [labels[Path(row["input"]).stem][int(row["y"]), int(row["x"])] for row in rows]
    assert np.bincount(mapped) == pytest.approx(90 * sizes**0.5 / (sizes**0.5).sum(), abs=1)
    assert all(row["stratum"].endswith(f"-{sizes[k]}of90000") for row, k in zip(rows, mapped, strict=True))
    assert "3 already done" in segment("in", *COLORS, "--check", 90, "--resume").out
    assert table("outputs/check.csv") == rows
    assert segment("in", *COLORS, "--check", 90, "--seed", 1).messages == []
    assert table("outputs/check.csv") != rows


def test_no_stratum_gets_more_than_it_has():
    assert allot(np.array([10_000, 1, 0, 30]), 20).tolist() == [17, 1, 0, 2]
    assert allot(np.array([3, 1]), 20).tolist() == [3, 1]


def test_stroked_pixels_are_not_checked(segment):
    segment("marked", *TEACH, "--check", 400)
    assert [marks()[y, x] for _, x, y in places("outputs/check.csv")] == [0] * 400


def test_a_slide_is_asked_about_taught_from_and_checked(segment, monkeypatch):
    monkeypatch.setattr("segment.reading.picture.LARGE", 20_000)
    monkeypatch.setattr("segment.slides.streaming.available_memory", lambda: 0)
    tifffile.imwrite("1.tif", scene(1)[0], tile=(64, 64))
    segment("1.tif", *TEACH, "--ask", 15, "--check", 60)
    assert (Path("outputs/1_hamfcm.tif").exists(), len(set(places("outputs/questions.csv")))) == (True, 15)
    answers, truth = answer("outputs/questions.csv", "a.csv"), answer("outputs/check.csv", "c.csv")
    segment("1.tif", *TEACH, "--answers", answers, "--truth", truth)
    assert min(float(row["iou"]) for row in table("outputs/accuracy.csv")) > 0.7
