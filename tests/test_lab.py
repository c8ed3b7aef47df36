import os
import re
import shlex
import socket
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import httpx
import psutil
import pytest
from playwright.sync_api import expect

from segment import hamfcm
from segment.lab.datasets import accuracy, load_datasets
from segment.lab.image_trial import command_line
from segment.settings import checked_settings
from tests.helpers import python, save, wait_until

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    home = tmp_path_factory.mktemp("lab")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    command = [
        sys.executable,
        "-c",
        "import segment.lab as lab; lab.main()",
        "--no-browser",
        "--port",
        str(port),
    ]
    environment = os.environ | {"GRADIO_ALLOWED_PATHS": str(home), "TMPDIR": str(home)}
    with subprocess.Popen(command, cwd=home, env=environment, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield SimpleNamespace(
                url=re.search(r"http\S+", server.stdout.readline())[0], home=home, pid=server.pid
            )
        finally:
            server.terminate()
    assert not list(home.glob("segment-lab-*")), "uploads were left behind"


def test_an_upload_its_steps_its_downloads_and_its_command(lab, page, cli):
    page.goto(lab.url)
    page.get_by_role("textbox", name="Clusters").fill("4")
    page.get_by_role("spinbutton", name="m max").fill("12.5")
    page.get_by_label("Smooth").check()
    page.locator("#upload input[type=file]").set_input_files(save("my photo.tif"))
    command = page.locator("#command").get_by_role("textbox")
    expect(command).to_have_value("segment 'my photo.tif' -c 4 --m-max 12.5 --smooth")

    entry = cli(*shlex.split(command.input_value())[1:], "--json").reports[0]["results"]["hamfcm"]
    expect(page.locator(".chip").first).to_contain_text(entry["clusters"][0]["color"])
    with page.expect_download() as download:
        page.locator("#downloads a[download$='_hamfcm.png']").click()
    assert download.value.path().read_bytes() == Path(entry["file"]).read_bytes()

    panel = page.get_by_alt_text("HAmFCM")
    final = panel.get_attribute("src")
    page.get_by_role("slider").press("Home")
    wait_until(lambda: panel.get_attribute("src") != final)
    page.get_by_role("slider").press("End")
    wait_until(lambda: panel.get_attribute("src") == final)
    assert page.problems == []


def test_a_bad_upload_shows_the_librarys_message_and_a_sample_then_works(lab, page, tmp_path):
    (tmp_path / "notes.png").write_text("hello")
    page.goto(lab.url)
    page.locator("#upload input[type=file]").set_input_files(tmp_path / "notes.png")
    expect(page.locator("p.error")).to_contain_text("the file is not an image in a known format")
    page.get_by_label("rocket.jpg").check()
    expect(page.locator("#command").get_by_role("textbox")).to_have_value("segment images/rocket.jpg -c 3")
    expect(page.locator("p.error")).to_have_count(0)


def test_the_wine_tab(lab, page):
    wine = load_datasets()["Wine"]
    expected = accuracy(wine.classes, hamfcm(wine.points, 3, *wine.m_range).labels)
    page.goto(lab.url)
    page.get_by_role("tab", name="Iris and Wine").click()
    page.get_by_role("radio", name="Wine").check()
    expect(page.get_by_role("row", name="HAmFCM")).to_contain_text(f"{expected:.2%}")
    assert page.problems == []


def test_it_listens_on_loopback_and_serves_only_its_own_files(lab):
    sockets = psutil.Process(lab.pid).net_connections()
    assert {one.laddr.ip for one in sockets if one.status == "LISTEN"} == {"127.0.0.1"}
    with httpx.Client(base_url=lab.url, trust_env=False) as client:
        assert client.get(f"gradio_api/file={save(lab.home / 'private.png')}").status_code == 403
        assert client.get("/", headers={"Host": "elsewhere.test"}).status_code == 400
        assert client.get("config").json()["analytics_enabled"] is False


def test_a_file_name_stays_one_word_of_the_command():
    words = shlex.split(command_line("-x; $(y).png", checked_settings(size="64x32", fcm_m="2,4.5")))
    assert words == ["segment", "./-x; $(y).png", "-c", "3", "--size", "64x32", "--fcm-m", "2,4.5"]


def test_without_the_extra_it_says_what_to_install():
    result = python("import sys, segment.lab as lab; sys.modules['gradio'] = None; lab.main()")
    assert (result.returncode, 'pip install ".[lab]"' in result.stderr) == (2, True)
