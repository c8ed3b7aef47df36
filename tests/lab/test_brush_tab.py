"""The two tabs with a brush, in a browser."""

import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import ExifTags, Image
from playwright.sync_api import expect

from tests.helpers import contents, picture, pixels, save
from tests.lab import test_page
from tests.lab.test_page import command_of, download, type_into, unpacked

lab = test_page.lab


def open_tab(page, lab, title):
    page.goto(lab.url)
    page.get_by_role("tab", name=title).click()
    return page.get_by_role("tabpanel").filter(visible=True)


def paint(tab, number, start, end):
    """Draw a line of one class, between two places that are given as shares of the photo's sides."""
    tab.get_by_role("button", name=f"Paint class {number}").click()
    box, mouse = tab.locator("canvas").bounding_box(), tab.page.mouse
    first, last = ((box["x"] + x * box["width"], box["y"] + y * box["height"]) for x, y in (start, end))
    mouse.move(*first)
    mouse.down()
    mouse.move(*last, steps=3)
    mouse.up()


def rename(tab, number, name):
    box = tab.get_by_role("textbox", name=f"Name of class {number}")
    box.fill(name)
    box.press("Enter")


def run_again(cli, command):
    """Run the command in the unpacked folder, without the outputs that came with it."""
    shutil.rmtree("outputs")
    cli(*shlex.split(command)[1:])


def test_teaching_on_two_photos_gives_the_commands_own_model(lab, page, cli):
    tab = open_tab(page, lab, "Teach")
    expect(tab.locator(".chip")).to_have_count(4)
    expect(tab.locator("[data-layer=result]")).to_be_visible()
    expect(tab.locator("[data-layer=doubt]")).to_be_visible()

    photos = [save(f"in/leaf.{kind}", picture(seed, 120, 180)) for seed, kind in enumerate(["png", "tif"])]
    tab.locator("input[type=file]").set_input_files(photos)
    expect(tab.locator("p.note")).to_contain_text("at least two classes")
    rename(tab, 1, "<b>{{sky}}${1}")
    paint(tab, 1, (0.7, 0.2), (0.8, 0.8))
    paint(tab, 2, (0.1, 0.6), (0.4, 0.9))
    expect(tab.locator(".chip").first).to_contain_text("0<b>{{sky}}${1} ")
    expect(tab).to_contain_text("Told apart on strokes left out of the fit")

    shown = tab.locator(".photo").get_attribute("src")
    tab.get_by_label("leaf_2.tif").check()
    expect(tab.locator(".photo")).not_to_have_attribute("src", shown)
    tab.get_by_role("button", name="Add a class").click()
    rename(tab, 3, "class B")
    paint(tab, 3, (0.1, 0.1), (0.4, 0.2))
    expect(tab.locator("p.error")).to_contain_text("two classes are named “class B”")
    expect(tab.locator("[data-layer=result]")).to_be_hidden()
    rename(tab, 3, "dark spot")
    tab.get_by_role("button", name="Measure and export").click()
    type_into(tab.get_by_label("Pixel size"), "1mm")
    type_into(tab.get_by_label("Smallest object"), "20")
    tab.get_by_role("checkbox", name="objects").check()
    expect(tab.locator(".chip").last).to_contain_text("dark spot 17%, 3,")
    expect(tab.locator(".chip").first).to_contain_text(" 50%, 10,")

    model = download(page, tab.get_by_role("button", name="Download the model"))
    files = unpacked(page, tab.get_by_role("button", name="Download all"), ".")
    assert {"marked/leaf_strokes.png", "marked/leaf_2_strokes.png", "outputs/classes.csv"} < files.keys()
    assert "outputs/leaf_2_hamfcm_objects.csv" in files
    assert (model.suggested_filename, model.path().read_bytes()) == (
        "model.json",
        files["outputs/model.json"],
    )
    run_again(cli, command_of(page, "teach").input_value())
    assert contents(".") == files
    assert page.problems == []


def test_a_turned_photo_is_cut_corrected_and_downloaded_at_full_size(lab, page, cli):
    upright = np.full((1500, 1000, 3), (40, 90, 160), np.uint8)
    upright[150:450, 200:800] = upright[1050:1350, 200:800] = (230, 200, 60)  # two like objects
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation] = 6
    tab = open_tab(page, lab, "Cut out")
    expect(tab.get_by_alt_text("The cut-out")).to_be_visible()
    Path("in").mkdir()
    Path("in/notes.png").write_text("hello")
    tab.locator("input[type=file]").set_input_files("in/notes.png")
    expect(tab.locator("p.error")).to_contain_text("notes.png: the file is not an image")
    expect(tab.locator("canvas")).to_be_hidden()
    tab.locator("input[type=file]").set_input_files(save("in/two.png", np.rot90(upright), exif=exif))
    expect(tab.locator("p.note")).to_contain_text("at least two classes")
    expect(tab.locator("[data-layer=result]")).to_be_hidden()

    paint(tab, 1, (0.3, 0.2), (0.7, 0.2))
    paint(tab, 2, (0.1, 0.1), (0.1, 0.9))
    paint(tab, 2, (0.9, 0.1), (0.9, 0.9))
    paint(tab, 1, (0.3, 0.8), (0.7, 0.8))
    expect(tab.locator(".chip").first).to_have_text("0object 24%")
    tab.get_by_role("button", name="Undo").click()
    paint(tab, 2, (0.3, 0.8), (0.7, 0.8))
    expect(tab.locator(".chip").first).to_have_text("0object 12%")

    cutout = download(page, tab.get_by_role("button", name="Download the cut-out"))
    files = unpacked(page, tab.get_by_role("button", name="Download all"), ".")
    assert cutout.path().read_bytes() == files[f"outputs/{cutout.suggested_filename}"]
    is_opaque = pixels(cutout.path())[..., 3] > 127
    assert is_opaque.shape == (1500, 1000)
    assert is_opaque[150:450, 200:800].sum() == pytest.approx(is_opaque.sum(), rel=0.01)
    rows, columns = np.nonzero(pixels("two_strokes.png")[:600, 200:800, 3])
    assert (rows.mean(), columns.mean() + 200) == pytest.approx((300, 500), abs=3)
    run_again(cli, command_of(page, "cut").input_value())
    assert contents(Path()) == files
    assert page.problems == []
