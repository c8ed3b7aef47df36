"""Runs that write to one folder at once."""

import json
import subprocess
from pathlib import Path

import pytest

from segment.outputs.names import folder_lock, name_lock
from tests.helpers import COMMAND, picture, reports_written, save


def inputs_with_results():
    return sorted(json.loads(path.read_text())["input"] for path in reports_written())


@pytest.mark.slow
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


@pytest.mark.slow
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
