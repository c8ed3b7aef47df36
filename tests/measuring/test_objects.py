"""The table of objects, against scikit-image's `regionprops`."""

import numpy as np
import pandas as pd
from skimage import measure

from segment import segment_image
from tests.helpers import COFFEE, picture, pixels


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
