"""File names stay text in the gallery, the table and the terminal."""

import csv
import os
from pathlib import Path

import pytest

from tests.helpers import save

MARKUP = '<img src=x onerror="throw 1"> #1 50%?.png'
NAMES = [MARKUP, "=SUM(1,2).png", "[red]\x1b[2J\n.png", "mèo 猫.png", os.fsdecode(b"\xff.png")]


@pytest.fixture
def call(cli):
    for name in NAMES:
        save(name)
    Path("<b>bad.png").write_text("no")
    return cli(".")


def test_the_terminal(call):
    assert "[red]\\x1b[2J\\n.png" in call.out
    assert len(call.out.splitlines()) == len(NAMES) + 1


def test_the_table(call):
    with Path("outputs/summary.csv").open(encoding="utf-8-sig", newline="") as file:
        assert {"'=SUM(1,2).png", "mèo 猫.png", MARKUP} < {row["input"] for row in csv.DictReader(file)}


def test_the_gallery(call, page):
    page.goto(Path("outputs/index.html").resolve().as_uri())
    assert MARKUP in page.inner_text("section")
    assert "<b>bad.png: the file is not an image" in page.inner_text("details")
    assert page.locator("img").count() == len(NAMES)
    page.evaluate("Promise.all([...document.images].map(image => (image.loading = 'eager', image.decode())))")
    assert page.problems == []
