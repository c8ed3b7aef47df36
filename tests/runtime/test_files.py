"""Files take their names together or not at all, and commands are quoted for the user's own shell."""

import sys

import pytest

from segment.outputs.names import folder_lock, name_lock
from segment.runtime.files import FileInUseError, atomic_files
from segment.runtime.text import command_words
from tests.helpers import contents, held_open


def replace_all(folder):
    with atomic_files(folder) as pending:
        for name in ("new", "a", "b"):
            pending.add(name).write_text("second")
        pending.outdated.append("c")


@pytest.mark.parametrize("held", list("abc"))
def test_one_file_that_is_held_open_leaves_them_all_as_they_were(tmp_path, monkeypatch, held):
    for name in "abc":
        (tmp_path / name).write_text("first")
    with held_open(tmp_path / held, monkeypatch), pytest.raises(FileInUseError) as error:
        replace_all(tmp_path)
    assert (error.value.filename, contents(tmp_path)) == (held, dict.fromkeys("abc", b"first"))
    replace_all(tmp_path)
    assert contents(tmp_path) == dict.fromkeys(("a", "b", "new"), b"second")


def test_locks_leave_no_file(tmp_path):
    with folder_lock(tmp_path, pytest.fail, shared=True), name_lock(tmp_path, "a", pytest.fail):
        assert list(tmp_path.iterdir())
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("platform", "expected"),
    [("linux", r"""o/m.json 'my out\' 'a=#fff,b"c'"""), ("win32", r'o/m.json "my out\\" "a=#fff,b""c"')],
)
def test_a_command_is_quoted_for_the_shell(monkeypatch, platform, expected):
    monkeypatch.setattr(sys, "platform", platform)
    assert command_words(["o/m.json", "my out\\", 'a=#fff,b"c']) == expected
