import shutil
import subprocess

import pytest

from tests.helpers import (
    contents,
    folder_of,
    held_command,
    python,
    release,
    reports_written,
    save,
    wait_until,
)


@pytest.mark.parametrize("options", [[], ["--shared-palette"]])
def test_a_cluster_that_loses_a_worker_writes_the_same_files(cli, cluster, options):
    folder_of(30)
    cli("in", *options)
    local = contents("outputs")
    shutil.rmtree("outputs")
    with subprocess.Popen(
        [*held_command(50 if options else 20), "in", "-q", "--scheduler", cluster.address, *options]
    ) as run:
        wait_until(lambda: len(reports_written()) >= 5 or run.poll() is not None)
        cluster.workers[0].kill()
        assert run.poll() is None
        release()
    assert run.returncode == 0
    assert contents("outputs") == local


def test_a_lost_scheduler_gets_one_line(cli, cluster):
    folder_of(100)
    with subprocess.Popen(
        [*held_command(20), "in", "-q", "--scheduler", cluster.address], stderr=subprocess.PIPE, text=True
    ) as run:
        wait_until(reports_written)
        cluster.scheduler.kill(), release()
        lines = run.communicate(timeout=120)[1].splitlines()
    assert [line[:30] for line in lines] == ["error: lost the Dask scheduler"]
    assert run.returncode == 1


def test_without_its_last_worker_a_run_says_that_it_waits(cli, cluster):
    folder_of(60)
    with subprocess.Popen(
        [*held_command(20), "in", "--scheduler", cluster.address], stderr=subprocess.PIPE, text=True
    ) as run:
        wait_until(reports_written)
        for worker in cluster.workers:
            worker.kill()
        release()
        assert "no workers; waiting" in run.stderr.readline()
        cluster.add_worker()
    assert (run.returncode, len(reports_written())) == (0, 60)


def test_a_bad_address_gets_one_line(cli):
    call = cli(save("a.png"), "--scheduler", "nonsense://", status=2)
    assert len(call.messages) == 1


def test_without_dask_the_error_says_what_to_install(cli):
    save("a.png")
    code = "import sys, segment.cli as cli; sys.modules['distributed'] = None; cli.main()"
    assert 'pip install ".[dask]"' in python(code, "a.png", "--scheduler", "x").stderr
