import csv
import os
import resource
import shutil
import signal
import subprocess
from pathlib import Path

import psutil
import pytest

from tests.helpers import (
    COMMAND,
    contents,
    folder_of,
    held_command,
    picture,
    pixels,
    reports_written,
    save,
    wait_until,
)


def test_one_bad_file_does_not_stop_the_rest_and_non_images_are_passed_over(cli):
    save("in/good.png"), save("in/bare", format="JPEG"), save("in/.hidden.png"), save("in/._good.png")
    Path("in/bad.jpg").write_text("oops"), Path("in/notes.txt").write_text("hello")
    call = cli("in", "--json", status=1)
    assert {one["input"]: one["status"] for one in call.reports} == {
        "in/bad.jpg": "error",
        "in/bare": "ok",
        "in/good.png": "ok",
    }
    assert call.messages[-1].startswith("2 images segmented, 1 failed")
    with Path("outputs/summary.csv").open(encoding="utf-8-sig") as file:
        assert [row["method"] for row in csv.DictReader(file)] == ["", "hamfcm", "fcm", "hamfcm", "fcm"]


def test_namesakes_get_their_own_results_in_one_run_or_in_several(cli):
    names = ["a/x.jpg", "b/x.png", "a/x.png", "b/X.PNG"]
    for number, name in enumerate(names):
        save(name, picture(height=20 + number))
    reports = [*cli(*names[:3], "--json").reports, *cli(names[3], "--json").reports]
    assert [len(pixels(one["results"]["fcm"]["file"])) for one in reports] == [20, 21, 22, 23]
    assert cli(names[2], "--json").reports[0]["triptych"] == reports[2]["triptych"]


@pytest.mark.slow
def test_writing_into_the_input_folder_twice_harms_nothing(cli):
    save("in/a.png"), save("in/a_fcm.png", picture(1)), Path("in/index.html").write_text("mine")
    inputs = contents("in")
    arguments = ["in", "-o", "in", "-r", "--save", "masks,memberships,overlay", "--json"]
    assert len(cli(*arguments).reports) == 2
    first = contents("in")
    assert len(cli(*arguments).reports) == 2
    assert contents("in") == first
    assert inputs.items() <= first.items()


@pytest.mark.slow
@pytest.mark.parametrize("options", [[], ["--shared-palette"]])
def test_results_do_not_depend_on_jobs(cli, options):
    folder_of(5)
    cli("in", "-j", 1, *options)
    serial = contents("outputs")
    shutil.rmtree("outputs")
    cli("in", "-j", 3, *options)
    assert contents("outputs") == serial


@pytest.mark.slow
def test_resume_redoes_only_what_is_missing_or_changed(cli):
    folder_of(5)
    cli("in")
    (
        save("in/00.png", picture(99)),
        Path("outputs/01_fcm.png").unlink(),
        os.truncate("outputs/02_triptych.png", 900),
    )
    untouched = Path("outputs/03_fcm.png").stat().st_mtime_ns
    assert "3 images segmented, 2 already done" in cli("in", "--resume").out
    assert Path("outputs/03_fcm.png").stat().st_mtime_ns == untouched
    assert "5 images segmented, 0 failed" in cli("in", "--resume", "-c", 2).out


@pytest.mark.slow
@pytest.mark.parametrize(
    ("stop", "sent"), [(os.kill, signal.SIGKILL), (os.killpg, signal.SIGKILL), (os.killpg, signal.SIGINT)]
)
def test_resume_after_a_real_kill_equals_an_unbroken_run(cli, stop, sent):
    folder_of(30)
    with subprocess.Popen(
        [*held_command(20), "in", "-q"], stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as run:
        wait_until(lambda: len(reports_written()) >= 3)
        workers = psutil.Process(run.pid).children()
        stop(run.pid, sent)
        assert "Traceback" not in run.stderr.read()
    wait_until(lambda: not any(one.is_running() and one.status() != psutil.STATUS_ZOMBIE for one in workers))
    done = len(reports_written())
    assert done < 30
    assert f"{done} already done" in cli("in", "--resume").out
    resumed = contents("outputs")
    shutil.rmtree("outputs")
    cli("in")
    assert resumed == contents("outputs")


def test_a_full_disk_keeps_the_earlier_results_whole(cli):
    cli(save("a.png"))
    earlier = contents("outputs")
    full = subprocess.run(
        [*COMMAND, "a.png", "-c", "2"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096)),
        capture_output=True,
        text=True,
    )
    assert full.returncode == 1
    assert "make room" in full.stderr
    assert contents("outputs") == earlier
