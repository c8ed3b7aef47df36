"""No run costs the user a result, an edit or an explanation."""

import hashlib
import json
import os
import pkgutil
import pty
import shutil
import subprocess
from pathlib import Path

import pytest

from segment.outputs.names import folder_lock, name_lock
from tests.helpers import COMMAND, ROOT, contents, folder_of, picture, reports_written, save


def inputs_with_results():
    return sorted(json.loads(path.read_text())["input"] for path in reports_written())


def test_two_runs_at_once_keep_all_their_results(cli):
    names = [
        str(save(f"{folder}/{n}.png", picture(n, 20 + len(folder))))
        for folder in ("a", "bb")
        for n in range(5)
    ]
    Path("outputs").mkdir()
    with folder_lock(Path("outputs"), pytest.fail):
        runs = [
            subprocess.Popen([*COMMAND, folder], stderr=subprocess.PIPE, text=True) for folder in ("a", "bb")
        ]
        assert all("waiting" in run.stderr.readline() for run in runs)
    assert [(run.communicate(), run.returncode)[1] for run in runs] == [0, 0]
    assert inputs_with_results() == names


def test_runs_on_single_images_wait_only_for_a_namesake(cli):
    save("a/x.png"), save("b/x.png", picture(1)), save("y.png"), Path("outputs").mkdir()
    with folder_lock(Path("outputs"), pytest.fail, shared=True), name_lock(Path("outputs"), "x", pytest.fail):
        assert cli("y.png").messages == []
        runs = [
            subprocess.Popen([*COMMAND, f"{one}/x.png"], stderr=subprocess.PIPE, text=True) for one in "ab"
        ]
        assert all("waiting" in run.stderr.readline() for run in runs)
    assert [(run.communicate(), run.returncode)[1] for run in runs] == [0, 0]
    assert inputs_with_results() == ["a/x.png", "b/x.png", "y.png"]
    assert not list(Path("outputs").glob(".*"))


def test_resume_first_names_forgotten_options_and_what_will_go(cli):
    cli(save("a.png"), "-c", 4, "--smooth", "--save", "masks")
    call = cli("a.png", "--resume")
    assert call.status == 0
    for words in ("--clusters 4 (now --clusters 3)", "--smooth (now no --smooth)", "masks files removed"):
        assert words in call.messages[0]


@pytest.mark.parametrize(("answer", "status"), [(b"\n", 2), (b"y\n", 0)])
def test_on_a_terminal_resume_asks(cli, answer, status):
    cli(save("a.png"), "-c", 4, "--save", "masks")
    earlier = contents("outputs")
    ours, theirs = pty.openpty()
    os.write(ours, answer)
    run = subprocess.run([*COMMAND, "a.png", "--resume"], stdin=theirs, stdout=theirs, stderr=theirs)
    assert b"Go on?" in os.read(ours, 1 << 16)
    os.close(ours), os.close(theirs)
    assert (run.returncode, contents("outputs") == earlier) == (status, status == 2)


@pytest.mark.parametrize(
    ("options", "word"), [([], "Kept"), (["--resample", "area"], "Kept"), (["--resample", "pixel"], "Wrote")]
)
def test_a_stored_result_is_kept_unless_resample_asks_otherwise(cli, options, word):
    shutil.copytree(ROOT / "tests" / "stored" / "format1", ".", dirs_exist_ok=True)
    assert word in cli("a.png", "-o", "results", "--save", "masks,memberships", "--resume", *options).out


def test_a_stored_batch_with_a_shared_palette_goes_on_with_that_palette(cli):
    shutil.copytree(ROOT / "tests" / "stored" / "format1-shared", ".", dirs_exist_ok=True)
    stored = json.loads(Path("outputs/01_report.json").read_text())
    Path("outputs/01_report.json").unlink()
    call = cli("in", "--shared-palette", "--method", "hamfcm", "--resume", "--json")
    assert call.messages[-1].startswith("1 image segmented, 1 already done")
    assert call.reports[1]["results"]["hamfcm"]["palette"] == stored["results"]["hamfcm"]["palette"]
    assert not Path("outputs/summary_2.csv").exists()


def test_the_gallery_covers_the_folder_and_the_summary_the_latest_run(cli):
    save("first/deep/a.png"), save("second/b.png")
    cli("first", "-r", "-c", 2), cli("second", "--smooth"), cli(save("c.png"))
    page, table = (Path("outputs", name).read_text("utf-8") for name in ("index.html", "summary.csv"))
    for words in ("deep/a_triptych.png", "-c 2", "b_triptych.png", "-c 3 --smooth", "c_triptych.png"):
        assert words in page
    assert ("b.png" in table, "a.png" in table, "c.png" in table) == (True, False, False)


@pytest.mark.parametrize("has_record", [True, False])
def test_an_edited_summary_is_kept(cli, has_record):
    folder_of(2), cli("in")
    table = Path("outputs/summary.csv")
    table.write_bytes(edited := table.read_bytes() + b"my note\r\n")
    if not has_record:
        Path("outputs/.segment.json").unlink()
    assert "summary_2.csv" in cli("in", "--resume").out
    assert "summary_2.csv" in cli("in", "--resume").out
    assert table.read_bytes() == edited


def test_an_edit_that_keeps_the_size_is_noticed(cli):
    cli(save("a.png"), "--save", "memberships")
    stack = Path("outputs/a_fcm_memberships.tif")
    stack.write_bytes(edited := stack.read_bytes()[:2000] + b"edit" + stack.read_bytes()[2004:])
    os.utime(stack, (stack.stat().st_atime, stack.stat().st_mtime + 5))
    cli("a.png", "-c", 2)
    assert stack.read_bytes() == edited


def test_figures_of_replaced_labels_go_and_another_methods_labels_are_named_as_old(cli):
    cli(save("a.png"), "--save", "explain")
    call = cli("a.png", "-c", 2, "--method", "hamfcm")
    assert list(contents("outputs")) == ["a_fcm.png", "a_hamfcm.png", "a_report.json"]
    assert "earlier run remain: outputs/a_fcm.png" in call.messages[0]


def test_a_triptych_that_still_holds_is_named_as_old(cli):
    cli(save("a.png"))
    assert "outputs/a_triptych.png" in cli("a.png", "--method", "fcm").messages[0]


def test_masks_go_even_if_another_method_ran_between(cli):
    cli(save("a.png"), "--method", "fcm", "--save", "masks")
    cli("a.png", "--method", "hamfcm", "-c", 2), cli("a.png", "--method", "fcm", "-c", 2)
    assert not list(Path("outputs").glob("*mask*"))


@pytest.mark.parametrize(
    "step", ["segment.reading.load.load_picture", "segment.pipeline.steps.segment_picture"]
)
def test_the_hash_is_that_of_what_was_read(cli, monkeypatch, step):
    versions = {30: save("new.png", picture(height=30)).read_bytes(), 40: save("a.png").read_bytes()}
    real = pkgutil.resolve_name(step)

    def then_replace(*arguments):
        result = real(*arguments)
        if Path("new.png").exists():
            Path("new.png").replace("a.png")
        return result

    monkeypatch.setattr(step, then_replace)
    report = cli("a.png", "--json").reports[0]
    assert report["source"]["sha256"] == hashlib.sha256(versions[report["height"]]).hexdigest()


def test_pictures_that_cannot_be_read_are_named_and_counted(cli):
    save("in/a.png"), save("in/b.tga"), save("in/c.dng", format="TIFF")
    call = cli("in", "--json")
    assert (call.status, len(call.reports)) == (0, 1)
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
    assert "*.gif: no such file" in cli("*.gif").messages[0]
