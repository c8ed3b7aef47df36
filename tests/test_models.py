"""Model files, given colours, masks and backdrops."""

import json
import lzma
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from segment import fit_palette, load_model, segment_image, teach
from tests.helpers import COFFEE, NAMES, ROOT, contents, folder_of, layer, picture, pixels, save, scene

STORED = ROOT / "tests" / "stored" / "model1"
kinds = pytest.mark.parametrize("kind", ["taught", "palette"])


@pytest.mark.parametrize("options", [["--shared-palette", "--space", "lab"], ["--examples", "marked"]])
@pytest.mark.parametrize("extra", [[], ["--smooth"]])
def test_a_model_gives_the_files_of_the_run_that_made_it(cli, options, extra):
    save("marked/a.png", scene()[0]), save("marked/a_strokes.png", layer()), save("a.png", scene(1)[0])
    cli("a.png", *options, *extra, "--save", "memberships")
    assert (
        cli("a.png", "--model", "outputs/model.json", *extra, "--save", "memberships", "-o", "again").status
        == 0
    )
    made, again = contents("outputs"), contents("again")
    assert [name for name in again if again[name] != made[name]] == ["a_report.json"]


def test_a_growing_folder_resumes_with_the_model(cli):
    folder_of(2), cli("in", "--shared-palette", "-c", 4, "--method", "fcm"), folder_of(3)
    call = cli("in", "--model", "outputs/model.json", "--resume")
    assert ("1 image segmented, 2 already done" in call.out, call.messages) == (True, [])
    assert (
        "use --model outputs/model.json"
        in cli("in", "--shared-palette", "-c", 4, "--method", "fcm", "--resume").messages[0]
    )


def test_a_model_never_replaces_a_different_one(cli):
    paths = [cli(save("a.png"), "--shared-palette", "-c", c, "--json").reports[0]["model"] for c in (2, 3, 2)]
    assert paths == ["outputs/model.json", "outputs/model_2.json", "outputs/model.json"]
    load_model(paths[0]).save(paths[0])
    with pytest.raises(FileExistsError, match="choose another name"):
        load_model(paths[1]).save(paths[0])


def test_a_saved_model_equals_the_one_in_memory(tmp_path):
    for number, model in enumerate([teach([(scene()[0], layer())], NAMES), fit_palette([COFFEE], 4)]):
        model.save(path := tmp_path / f"{number}.json")
        assert path.stat().st_size < 30_000
        one, other = (segment_image(scene(1)[0], model=source) for source in (model, path))
        assert_array_equal(one.memberships, other.memberships)
        assert (one.names, str(model)) == (other.names, str(load_model(path)))


def test_a_model_remembers_its_bands(tmp_path):
    fit_palette([picture()], bands=(3, 2, 1)).save(path := tmp_path / "model.json")
    assert segment_image(picture(), model=path).shares.all()
    assert_array_equal(
        segment_image(picture(), model=path).labels, segment_image(picture()[..., ::-1]).labels
    )


@kinds
def test_a_model_of_format_1_gives_its_stored_labels(kind):
    labels = segment_image(STORED / "image.png", model=STORED / f"{kind}.json").labels
    assert (labels == pixels(STORED / f"{kind}.png")).mean() > 0.999  # another processor may round otherwise


def test_a_palette_pickled_by_version_0_1_loads(tmp_path):
    palette = pickle.loads(lzma.decompress((STORED.parent / "palette-0.1.pickle.xz").read_bytes()))
    palette.save(tmp_path / "model.json")
    for options in ({"shared_palette": palette}, {"model": tmp_path / "model.json"}):
        assert segment_image(picture(), **options).shares.round(2).tolist() == [0.16, 0.34, 0.5]


@pytest.mark.parametrize("mode", ["plain", "fcm lab", "dim", "grid", "smooth", "regions", "shared"])
def test_a_result_pickled_by_version_0_1_loads_whole(mode):
    pickled, expected = pickle.loads(lzma.decompress((STORED.parent / "results-0.1.pickle.xz").read_bytes()))[
        mode
    ]
    for result in (pickle.loads(pickled), pickle.loads(pickle.dumps(pickle.loads(pickled)))):
        for name, value in expected.items():
            np.testing.assert_allclose(getattr(result, name), value, atol=1e-4, err_msg=name)
        assert (result.names, result.areas) == (None, None)
        assert result.objects["pixels"].sum() == (result.labels != 255).sum()


@kinds
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_saving_in_notepad_does_no_harm(tmp_path, kind, encoding):
    (tmp_path / "m.json").write_text((STORED / f"{kind}.json").read_text(), encoding, newline="\r\n")
    assert load_model(tmp_path / "m.json").digest == load_model(STORED / f"{kind}.json").digest


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda text: text[:900], "not valid JSON"),
        (lambda text: "[" * 100_000, "not valid JSON"),
        (lambda text: "{}", "not a model"),
        (lambda text: text + " " * 5_000_000, "too large"),
        (lambda text: text.replace('"format": 1', '"format": 2'), "newer version"),
        (lambda text: text.replace('"whitening"', '"other"'), "lacks 'whitening'"),
        (lambda text: text.replace('"soil",', ""), "2 names for 3 classes"),
    ],
)
def test_a_bad_model_is_refused_in_one_line(cli, change, cause):
    Path("m.json").write_text(change((STORED / "taught.json").read_text()))
    call = cli(save("a.png"), "--model", "m.json")
    assert (call.status, len(call.messages), Path("outputs").exists()) == (2, 1, False)
    assert cause in call.messages[0]


@kinds
@pytest.mark.filterwarnings("error")
def test_any_wrong_value_is_refused_or_harmless(tmp_path, kind):
    text, refused = (STORED / f"{kind}.json").read_text(), 0
    for place in (lambda content: content, lambda content: content["methods"]["hamfcm"]):
        for key in place(json.loads(text)):
            for value in (None, "text", -1, [], [[float("nan")] * 3] * 3, {"a": 1}):
                place(content := json.loads(text))[key] = value
                (tmp_path / "m.json").write_text(json.dumps(content))
                try:
                    model = load_model(tmp_path / "m.json")
                except ValueError:
                    refused += 1
                else:
                    assert np.isfinite(segment_image(picture(), model=model).memberships).all()
    assert refused > 50


def test_options_that_a_model_cannot_follow_are_refused(cli):
    shutil.copy(STORED / "taught.json", "m.json"), save("a.png")
    assert "the model has 3" in cli("a.png", "--model", "m.json", "-c", 5).messages[0]
    assert "too coarse" in cli("a.png", "--model", "m.json", "--grid").messages[0]


def test_given_colours_keep_their_order_and_names(cli):
    result = cli(
        save("a.png"), "--colors", "C83C28,lime,#fff,navy", "--names", "paper=white", "--json"
    ).reports[0]["results"]["fcm"]
    assert result["palette"] == ["#c83c28", "#00ff00", "#ffffff", "#000080"]
    assert [(one["label"], one["name"]) for one in result["clusters"]] == [
        (0, "#c83c28"),
        (2, "paper"),
        (3, "navy"),
    ]
    assert pixels(result["file"])[[0, -1, 0], [0, 0, -1]].tolist() == [3, 0, 2]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_gimp_palette(tmp_path, encoding):
    text = (
        "GIMP Palette\nName: mine\nColumns: 2\n# a comment\n\n  0   0 128\tdeep blé\n255 255 255\tUntitled\n"
    )
    (tmp_path / "p.GPL").write_text(text, encoding, newline="\r\n")
    result = segment_image(picture(), colors=str(tmp_path / "p.GPL"))
    assert (result.names, result.palette.tolist()) == (
        ("deep blé", "#ffffff"),
        [[0, 0, 128], [255, 255, 255]],
    )


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"1 2 3", "not a GIMP palette"),
        (b"GIMP Palette\n1 2 300", "line 2"),
        (b"GIMP Palette", "no colours"),
        (b"GIMP Palette\n1 2 3 bl\xe9", "line 2 is not UTF-8"),
    ],
)
def test_a_bad_palette_names_the_cause(tmp_path, data, cause):
    (tmp_path / "p.gpl").write_bytes(data)
    with pytest.raises(ValueError, match=cause):
        segment_image(picture(), colors=tmp_path / "p.gpl")


@pytest.mark.parametrize(
    "make",
    [
        lambda kept: save("in/mask.png", kept),
        lambda kept: save("in/mask.png", kept.astype(np.uint8)),
        lambda kept: save("in/mask.jpg", kept * np.uint8(255)),
        lambda kept: save("in/mask.png", np.dstack([np.full((40, 60, 3), 200), kept * 255]).astype(np.uint8)),
    ],
)
def test_one_mask_serves_all_inputs_of_its_size(cli, make):
    kept = np.indices((40, 60)).sum(axis=0) > 30
    save("in/a.png"), save("in/b.png", picture(height=41))
    first, second = cli("in", "--mask", make(kept), "--json").reports
    assert_array_equal(pixels(first["results"]["fcm"]["file"]) != 255, kept)
    assert "mask is 60×40, but that of the image is 60×41" in second["error"]


def test_resume_notices_a_changed_mask(cli):
    cli(save("a.png"), "--mask", save("m.png", np.tri(40, 60, dtype=bool)))
    assert "Kept" in cli("a.png", "--mask", "./m.png", "--resume").out
    assert "Wrote" in cli("a.png", "--mask", save("m.png", ~np.tri(40, 60, dtype=bool)), "--resume").out


@pytest.mark.parametrize("scale", [1, 6])
def test_a_backdrop_goes_by_its_colour_or_by_touching_the_border(scale):
    y, x = np.indices((200 * scale, 300 * scale)) / scale
    distance = np.hypot(y - 100, x - 150)
    ring = (distance > 20) & (distance < 70)
    noise = np.random.default_rng(0).normal(0, 2, (*ring.shape, 3))
    flat, shaded = (
        np.uint8(np.where(ring[..., None], (60, 130, 50), paper) + noise)
        for paper in (240, 240 - x[..., None] / 3)
    )
    assert_array_equal(segment_image(flat, ignore="white").labels != 255, ring)
    assert_array_equal(segment_image(shaded, ignore="border").labels != 255, distance < 70)


def test_leaving_everything_out_is_an_error():
    with pytest.raises(ValueError, match="no pixel is left"):
        segment_image(np.full((9, 9), 255, np.uint8), ignore="border")


def test_min_area_removes_specks_from_the_shares():
    image = picture()
    image[5::9, 40::7] = image[0, 0]
    assert_array_equal(segment_image(image, min_area=4).shares, segment_image(picture()).shares)


@pytest.mark.parametrize("option", [("-c", "3"), ("--space", "rgb")])
def test_a_default_that_is_written_out_must_agree_with_the_model_too(cli, option):
    fit_palette([picture()], 2, space="lab").save("two.json")
    refused = cli(STORED / "image.png", "--model", "two.json", *option)
    assert (refused.status, "but the model has" in refused.messages[0]) == (2, True)
    assert cli(STORED / "image.png", "--model", "two.json", "-c", "2", "--space", "lab").status == 0


def test_a_number_of_clusters_must_agree_with_given_colours():
    with pytest.raises(ValueError, match="clusters is 3, but the colours give 2"):
        segment_image(picture(), 3, colors=["red", "blue"])
