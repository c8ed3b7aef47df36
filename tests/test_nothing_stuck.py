"""A run that meets a limit of the machine goes on within it, or ends with the true cause."""

import errno
import os
import resource
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from pathlib import Path

import pytest

from segment.runtime import executors, machine
from tests.helpers import COMMAND, ROOT, folder_of, reports_written, save, wait_until

KERNEL = "from segment.runtime.jit import kernel\n@kernel\ndef answer(): return {}\nprint(answer())\n"


@pytest.fixture
def compiled(tmp_path):
    def call(value=None):
        if value:
            (tmp_path / "module.py").write_text(KERNEL.format(value))
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONPATH": str(ROOT)}
        return int(subprocess.check_output([sys.executable, tmp_path / "module.py"], env=environment))

    return call


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_cut_cache_file_is_a_miss_and_is_mended(compiled, tmp_path, suffix):
    compiled(1)
    (path,) = tmp_path.rglob(f"*.{suffix}")
    os.truncate(path, cut := path.stat().st_size // 2)
    assert compiled() == 1
    assert path.stat().st_size > cut


def test_an_index_written_without_its_code_does_not_load_the_old_kernel(compiled, tmp_path):
    compiled(1)
    (code,) = tmp_path.rglob("*.nbc")
    old = code.read_bytes()
    compiled(22), code.write_bytes(old)
    assert compiled() == 22


@pytest.mark.parametrize(
    ("job_memory", "slots", "threads"), [(0, 16, 1), (150_000_000, 9, 2), (10**10, 1, 16)]
)
def test_as_many_workers_start_as_fit(monkeypatch, job_memory, slots, threads):
    monkeypatch.setattr(executors, "available_memory", lambda: 4 * 10**9)
    monkeypatch.setattr(executors, "thread_count", lambda: 16)
    with executors.local_workers(16, job_memory) as found:
        assert (found.slots, found.threads) == (slots, threads)
        assert slots == 1 or found.memory >= slots * job_memory


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/user/job",
            {
                "user/memory.max": "3000",
                "user/memory.current": "1500",
                "user/memory.stat": "inactive_file 500",
                "user/job/memory.max": "max",
                "user/job/cpu.max": "150000 100000",
            },
        ),
        (
            "4:memory:/job\n3:cpu,cpuacct:/job",
            {
                "memory/job/memory.limit_in_bytes": "2000",
                "cpu/job/cpu.cfs_quota_us": "200000",
                "cpu/job/cpu.cfs_period_us": "100000",
            },
        ),
    ],
)
def test_a_cgroups_limits_count(tmp_path, monkeypatch, membership, files):
    for name, text in (files | {"own": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "own")
    monkeypatch.setattr(machine, "_HIERARCHY", tmp_path)
    assert (machine.available_memory(), machine._core_quota.__wrapped__()) == (2000, 2)


def test_few_open_files_mean_fewer_workers(cli):
    folder_of(12)
    done = subprocess.run(
        [*COMMAND, "in", "-j", "12", "-q"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (60, 60)),
    )
    assert (done.returncode, len(reports_written())) == (0, 12)


def failing(error):
    def fail(*_arguments):
        raise error

    return fail


@pytest.mark.parametrize("error", [MemoryError(), OSError(errno.ENOMEM, "Cannot allocate memory")])
def test_without_memory_the_advice_fits_the_call(cli, monkeypatch, error):
    monkeypatch.setattr("segment.pipeline.steps.segment_picture", failing(error))
    (message,) = cli(save("a.png")).messages
    assert ("not enough memory" in message, "--" in message) == (True, False)
    assert "smaller --size" in cli("a.png", "--size", "full").messages[0]


def test_a_full_disk_is_reported_once(cli, monkeypatch):
    folder_of(22)
    monkeypatch.setattr("segment.outputs.png.write_labels", failing(OSError(errno.ENOSPC, "No space left")))
    with ThreadPoolExecutor(2) as pool:
        monkeypatch.setattr(
            "segment.batch.run.local_workers", lambda *_: nullcontext(executors.Workers(pool, 2))
        )
        call = cli("in")
    assert (call.status, len(call.messages)) == (1, 1)
    assert "No space left" in call.messages[0]


@pytest.mark.parametrize("stop", [os.kill, os.killpg])
def test_sigterm_is_like_ctrl_c(cli, stop):
    folder_of(60)
    with subprocess.Popen(
        [*COMMAND, "in", "-q"], stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as batch:
        wait_until(reports_written)
        stop(batch.pid, signal.SIGTERM)
        assert batch.stderr.read() == "error: interrupted; add --resume to go on from here\n"
    assert (batch.returncode, list(Path("outputs").glob(".*"))) == (143, [])


def test_a_reader_that_leaves_ends_the_run_in_silence(cli):
    folder_of(60), cli(save("warm.png"))
    with subprocess.Popen([*COMMAND, "in"], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as batch:
        batch.stdout.readline(), batch.stdout.close()
        assert batch.stderr.read() == b""
    assert batch.returncode == 141
