"""The table of objects, against scikit-image's `regionprops`."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial import ConvexHull
from skimage import measure

from segment import segment_image
from tests.helpers import COFFEE, disc, picture, pixels


def test_objects_agree_with_regionprops():
    image = pixels(COFFEE)[100:220, 150:330]
    result = segment_image(image, 5)
    table = pd.DataFrame(result.objects)
    regions = measure.regionprops(measure.label(result.labels, background=255), image)
    expected = {
        ("object", "pixels"): [(one.label, one.area) for one in regions],
        ("y", "x"): [one.centroid for one in regions],
        ("top", "left", "height", "width"): [(*one.bbox[:2], *one.image.shape) for one in regions],
        ("major_axis", "minor_axis"): [(one.axis_major_length, one.axis_minor_length) for one in regions],
        ("perimeter", "label"): [(one.perimeter, result.labels[tuple(one.coords[0])]) for one in regions],
        ("red", "green", "blue"): [one.intensity_mean for one in regions],
    }
    assert len(regions) > 100
    for columns, values in expected.items():
        np.testing.assert_allclose(table[list(columns)], values, atol=1e-4, err_msg=str(columns))
    assert table.area.isna().all() and (result.areas, result.unit) == (None, None)


def test_pixels_that_are_not_square():
    result = segment_image(picture(), pixel_size="0.5x2um")
    table = pd.DataFrame(result.objects)
    regions = measure.regionprops(measure.label(result.labels, background=255), spacing=(2, 0.5))
    expected = [(one.area, one.axis_major_length, one.axis_minor_length) for one in regions]
    np.testing.assert_allclose(table[["area", "major_axis", "minor_axis"]], expected)
    np.testing.assert_allclose(table.perimeter, 2 * (0.5 * (table.width - 1) + 2 * (table.height - 1)))
    assert (result.areas.sum(), result.unit) == (2400, "um")


@pytest.mark.parametrize("spacing", [(1, 1), (0.5, 2)])
def test_ferets_are_the_calipers_of_the_pixels_corners(spacing):
    result = segment_image(pixels(COFFEE)[100:160, 150:230], 4, pixel_size="{}x{}um".format(*spacing))
    turns = np.linspace(0, np.pi, 40_000)
    regions, expected = measure.regionprops(measure.label(result.labels, background=255)), []
    for one in regions:
        corners = (one.coords[:, None, ::-1] + [(0, 0), (0, 1), (1, 0), (1, 1)]).reshape(-1, 2) * spacing
        widths = np.ptp(corners[ConvexHull(corners).vertices] @ [np.cos(turns), np.sin(turns)], axis=0)
        expected.append(
            (widths.max(), widths.min(), 0 in one.bbox[:2] or one.bbox[2] == 60 or one.bbox[3] == 80)
        )
    table = pd.DataFrame(result.objects)
    np.testing.assert_allclose(table[["feret_max", "feret_min", "touches_edge"]], expected, rtol=5e-3)


def test_means_are_in_the_files_own_values_and_bands():
    image = np.where(disc(100, 100, 40)[..., None], [3000, 1000, 70], [100, 50, 9]).astype(np.uint16)
    with pytest.warns(UserWarning, match="12-bit"):
        table = segment_image(image, 2, bands=(3, 1, 2)).objects
    assert [table[f"mean_{band}"][1] for band in (1, 2, 3)] == [3000, 1000, 70]
    assert 0.88 < table["circularity"][1] <= 1
