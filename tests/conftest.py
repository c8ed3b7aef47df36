import json
import shutil
import signal
import subprocess
import sys
from types import SimpleNamespace

import pytest

from segment.cli.command import run

# Under nohup or `&` these are ignored, and the commands that the tests stop would inherit that.
for number in (signal.SIGINT, getattr(signal, "SIGHUP", signal.SIGINT)):
    if signal.getsignal(number) is signal.SIG_IGN:
        signal.signal(number, lambda *_: None)


def pytest_collection_modifyitems(items):
    for item in items:
        if {"page", "cluster"} & set(item.fixturenames):
            item.add_marker(pytest.mark.slow)


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs the command in this process, from an empty folder. It must end with `status`."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments, status=0):
        capsys.readouterr()
        ended = run([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert ended == status, err
        messages = [line for line in err.splitlines() if not line.startswith("Compiling")]
        reports = (
            [json.loads(line, parse_constant=pytest.fail) for line in out.splitlines()]
            if "--json" in arguments
            else None
        )
        return SimpleNamespace(out=out, messages=messages, reports=reports)

    return call


@pytest.fixture
def page():
    """A Chromium page kept to this machine. `page.problems` lists other requests, and script errors."""
    executable = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not executable:
        pytest.skip("no Chromium on the PATH")
    from playwright.sync_api import sync_playwright

    flags = "gpu quic background-networking component-update sync"
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=executable,
            args=["--no-first-run", *(f"--disable-{flag}" for flag in flags.split())],
        )
        page = browser.new_page(viewport={"width": 1500, "height": 1100})
        page.set_default_timeout(60_000)
        page.problems = []

        def refuse(route):
            page.problems.append(route.request.url)
            route.abort()

        page.route(lambda url: not url.startswith(("file:", "data:", "blob:", "http://127.0.0.1:")), refuse)
        page.on("pageerror", lambda error: page.problems.append(str(error)))
        yield page
        browser.close()


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two workers on loopback, each a process with another working folder than ours."""
    from distributed import Client

    home, processes = tmp_path / "cluster", []
    home.mkdir()

    def start(role, *options):
        shared = ["--host", "127.0.0.1", "--scheduler-file", "address.json", "--no-dashboard"]
        command = [
            sys.executable,
            "-m",
            "dask",
            role,
            *shared,
            "--dashboard-address",
            "127.0.0.1:0",
            *options,
        ]
        processes.append(subprocess.Popen(command, cwd=home, stderr=subprocess.DEVNULL))

    try:
        start("scheduler", "--port", "0")
        for _ in range(2):
            start("worker", "--nthreads", "1", "--no-nanny")
        with Client(scheduler_file=home / "address.json", timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
        yield SimpleNamespace(
            address=json.loads((home / "address.json").read_text())["address"],
            scheduler=processes[0],
            workers=processes[1:],
            add_worker=lambda: start("worker", "--nthreads", "1", "--no-nanny"),
        )
    finally:
        for process in processes:
            process.kill()
            process.wait()
