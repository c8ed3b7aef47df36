"""The painter in a browser: on a folder, and in the two tabs."""

import shlex
import shutil
from pathlib import Path

import httpx
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import ExifTags, Image
from playwright.sync_api import expect

from tests.helpers import contents, disc, photo, picture, pixels, save, table, wait_until
from tests.lab import test_page
from tests.lab.test_page import download, serving, unpacked

lab = test_page.lab


def open_tab(page, lab, title):
    page.goto(lab.url)
    page.get_by_role("tab", name=title).click()
    return page.locator(f"iframe[title='{title}']").element_handle().content_frame()


def paint(frame, number, start, end):
    """Draw a line of one class, between two places that are given as shares of the photo's sides."""
    frame.wait_for_function("easel.size")
    frame.get_by_role("button", name=f"Paint class {number}").click()
    (left, top, _, _, scale), (width, height) = frame.evaluate("[easel.view, easel.size]")
    box, mouse = frame.locator("canvas").bounding_box(), frame.page.mouse
    first, last = (
        (box["x"] + (x * width - left) * scale, box["y"] + (y * height - top) * scale)
        for x, y in (start, end)
    )
    mouse.move(*first), mouse.down(), mouse.move(*last, steps=3), mouse.up()
    frame.evaluate("changes")


def type_in(frame, label, text):
    box = frame.get_by_role("textbox", name=label, exact=True)
    box.fill(text), box.press("Tab")
    frame.evaluate("changes")


def upload(frame, *paths):
    frame.locator("#upload").set_input_files(paths)
    frame.evaluate("changes")


def run_again(cli, frame):
    """Run the command in the unpacked folder, without the outputs that came with it."""
    shutil.rmtree("outputs")
    cli(*shlex.split(frame.locator("#command").input_value())[1:])


def test_a_whole_job_on_a_folder(page, cli):
    truths = {}
    for name, count, side in ("a", 6, 40), ("b", 4, 50):
        truths[name] = (
            np.any([disc(60, 40 + 50 * (k // 2) + 21 * (k % 2), 12) for k in range(count)], axis=0) * 1
        )
        truths[name][120 : 120 + side, 200 : 200 + side] = 2
        save(f"job/{name}.png", photo(truths[name], [(30, 50, 140), (215, 180, 100), (220, 30, 40)]))
    save("job/odd.png", pixels(Path(__file__).parents[2] / "images" / "coffee.png")[:200, :300])
    photos, frame = contents("job"), page.main_frame
    page.set_viewport_size({"width": 1366, "height": 680})
    with serving(Path.cwd(), "job") as server:
        page.goto(server.url)
        expect(page.locator("p.note")).to_contain_text("at least two classes")
        assert contents("job") == photos
        page.click("#add")
        for number, name in enumerate(("cloth", "seed", "card"), 1):
            type_in(frame, f"Name of class {number}", name)
        paint(frame, 1, (0.1, 0.55), (0.9, 0.5)), paint(frame, 1, (0.1, 0.1), (0.9, 0.1))
        paint(frame, 3, (0.7, 0.65), (0.77, 0.75))
        page.mouse.move(400, 220), page.mouse.wheel(0, -200)
        frame.wait_for_function("!easel.isFitted")
        paint(frame, 2, (0.12, 0.3), (0.22, 0.3)), paint(frame, 2, (0.2, 0.45), (0.25, 0.45))
        page.keyboard.press("Control+z")
        type_in(frame, "Count", "seed"), page.keyboard.press("Tab")
        page.keyboard.type("card=4cm2\n3")  # Enter gives the keys back to the photo
        frame.evaluate("changes"), page.reload()
        expect(page.get_by_role("button", name="Paint class 3")).to_have_attribute("aria-pressed", "true")
        expect(page.locator(".chip").nth(1)).to_contain_text("cm², 6 objects")
        expect(page.locator("#photos .stroked")).to_have_text(["a.png"])
        expect(page.locator("#photos .unlike")).to_have_text(["odd.png"])
        assert page.evaluate("document.documentElement.scrollHeight") == 680
        Path("job/odd.png").unlink()

        for button, count in ("#ask", 6), ("#check", 20):
            page.fill("#number", str(count)), page.click(button)
            asking = page.frame_locator("iframe")
            for left in range(count, 0, -1):
                expect(asking.locator("#left")).to_contain_text(f"{left} left")
                _, name, _, _, x, _, _, y = asking.locator("#place").inner_text().replace(",", "").split()
                page.keyboard.press(str(truths[name[0]][int(y), int(x)] + 1))
            expect(asking.locator("#end")).to_be_visible()
            page.click("#close")
        page.click("#measure")
        expect(page.frame_locator("iframe").locator("aside")).to_contain_text("checked against 20 answers")
        with httpx.Client(base_url=server.url, trust_env=False) as client:
            statuses = [
                client.get(f"files/{path}").status_code
                for path in ("a.png", "classes.gpl", "%2e%2e/job/../x")
            ]
            assert statuses == [200, 404, 404]
            assert (
                "no photo"
                in client.post("do/photo", json={"photo": "../x.png", "view": [0] * 5}).json()["error"]
            )
    seeds = [row for row in table("job/outputs/classes.csv") if row["name"] == "seed"]
    assert [row["count"] for row in seeds] == ["6", "4"]
    expected = [4 * (truth == 1).sum() / (truth == 2).sum() for truth in truths.values()]
    assert [float(row["area"]) for row in seeds] == pytest.approx(expected, rel=0.06)
    cli("job", "--examples", "job")
    assert_array_equal(pixels("outputs/b_hamfcm.png"), pixels("job/outputs/b_hamfcm.png"))
    assert page.problems == []


def test_teaching_on_two_photos_gives_the_commands_own_model_and_takes_its_zip_back(lab, page, cli):
    tab = open_tab(page, lab, "Teach")
    expect(tab.locator(".chip")).to_have_count(4)
    tab.wait_for_function("easel.layers.result && easel.layers.doubt")

    upload(
        tab, *(save(f"in/leaf.{kind}", picture(seed, 120, 180)) for seed, kind in enumerate(["png", "tif"]))
    )
    expect(tab.locator("p.note")).to_contain_text("at least two classes")
    type_in(tab, "Name of class 1", "<b>{{sky}}${1}")
    paint(tab, 1, (0.7, 0.2), (0.8, 0.8)), paint(tab, 2, (0.1, 0.6), (0.4, 0.9))
    expect(tab.locator(".chip").first).to_contain_text("<b>{{sky}}${1} ")
    expect(tab.locator("#summary")).to_contain_text("Told apart on strokes left out of the fit")

    tab.get_by_role("option", name="leaf_2.tif").click()
    tab.get_by_role("button", name="Add a class").click()
    type_in(tab, "Name of class 3", "class 2")
    expect(tab.locator("p.error")).to_contain_text("two classes would be named “class 2”")
    type_in(tab, "Name of class 3", "dark spot")
    paint(tab, 3, (0.1, 0.1), (0.4, 0.2))
    type_in(tab, "Pixel size", "1mm"), type_in(tab, "Smallest object", "20")
    tab.get_by_text("More", exact=True).click(), tab.get_by_role("checkbox", name="objects").check()
    expect(tab.locator(".chip").last).to_contain_text("dark spot 17%, 3,")
    expect(tab.locator("#command")).to_have_value(
        "segment marked --method hamfcm --examples marked --min-area 20 --pixel-size 1mm --save objects"
    )

    model = download(page, tab.get_by_role("button", name="Download the model"))
    files = unpacked(page, tab.get_by_role("button", name="Download all"), "first")
    assert {
        "marked/leaf_strokes.png",
        "marked/leaf_2_strokes.png",
        "outputs/leaf_2_hamfcm_objects.csv",
    } < files.keys()
    assert (model.suggested_filename, model.path().read_bytes()) == (
        "model.json",
        files["outputs/model.json"],
    )

    tab = open_tab(page, lab, "Teach")
    for left in 1, 0:
        expect(tab.locator("#photos .stroked")).to_have_count(left + 1)
        tab.get_by_role("button", name="Remove image").click()
    expect(tab.locator("p.note")).to_contain_text("no photos")
    tab.get_by_role("button", name="Undo").click()
    expect(tab.locator("#photos .stroked")).to_have_count(1)
    upload(tab, shutil.make_archive("taught", "zip", "first"))
    expect(tab.locator(".chip")).to_have_count(3)
    shutil.rmtree("in"), shutil.rmtree("first"), Path("taught.zip").unlink()
    assert unpacked(page, tab.get_by_role("button", name="Download all"), ".") == files
    run_again(cli, tab)
    assert contents(".") == files
    upload(tab, "outputs/model.json")
    wait_until(lambda: "--model marked/model.json" in tab.locator("#command").input_value())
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
    upload(tab, "in/notes.png")
    expect(tab.locator("p.error")).to_contain_text("notes.png: the file is not an image")
    tab.get_by_role("button", name="Remove image").click()
    upload(tab, save("in/two.png", np.rot90(upright), exif=exif))
    expect(tab.locator("p.note")).to_contain_text("at least two classes")

    paint(tab, 1, (0.3, 0.2), (0.7, 0.2))
    paint(tab, 2, (0.1, 0.1), (0.1, 0.9))
    paint(tab, 2, (0.9, 0.1), (0.9, 0.9))
    paint(tab, 1, (0.3, 0.8), (0.7, 0.8))
    expect(tab.locator(".chip").first).to_have_text("0object 24%")
    tab.get_by_role("button", name="Undo").click()
    paint(tab, 2, (0.3, 0.8), (0.7, 0.8))
    upload(tab, save("in/other.png"))
    tab.get_by_role("option", name="two.png").click()
    expect(tab.locator(".chip").first).to_have_text("0object 12%")

    cutout = download(page, tab.get_by_role("button", name="Download the cut-out"))
    shutil.rmtree("in")
    files = unpacked(page, tab.get_by_role("button", name="Download all"), ".")
    assert cutout.path().read_bytes() == files[f"outputs/{cutout.suggested_filename}"]
    is_opaque = pixels(cutout.path())[..., 3] > 127
    assert is_opaque.shape == (1500, 1000)
    assert is_opaque[150:450, 200:800].sum() == pytest.approx(is_opaque.sum(), rel=0.01)
    rows, columns = np.nonzero(pixels("two_strokes.png")[:600, 200:800] != 255)
    assert (rows.mean(), columns.mean() + 200) == pytest.approx((300, 500), abs=3)
    run_again(cli, tab)
    assert contents(Path()) == files
    assert page.problems == []
