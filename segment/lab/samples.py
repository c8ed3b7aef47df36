"""The strokes with which the painting tabs open. They are model-labelled."""

import json

import numpy as np

from segment.lab.photos import Photo, sample_images

_BRUSH_COLORS = ("#22c55e", "#3b82f6", "#facc15", "#e040c0", "#ef4444", "#22d3ee", "#f97316", "#7c3aed")
_WIDTH = 0.012

SAMPLE = Photo("coffee.png", sample_images()["coffee.png"])

# For each class, its lines on the sample: x, y, x, y and so on, in hundredths of the sample's sides.
Classes = dict[str, list[list[int]]]

TO_TEACH: Classes = {
    "table": [[28, 5, 10, 24, 3, 60, 8, 92, 30, 97], [72, 6, 96, 12, 96, 44, 86, 84]],
    "red china": [[24, 32, 16, 48, 21, 70, 40, 86], [72, 42, 76, 58, 71, 76], [42, 56, 48, 64, 47, 80]],
    "white china": [[34, 38, 30, 20, 40, 7, 56, 7, 64, 22, 58, 22, 49, 17, 39, 22]],
    "coffee": [[46, 26, 37, 33, 44, 43, 56, 40, 54, 31]],
}
TO_CUT: Classes = {
    "object": [[48, 9, 45, 34, 38, 58, 20, 50, 22, 76, 48, 92, 72, 76, 74, 52, 64, 44]],
    "background": [[24, 8, 7, 30, 8, 68, 22, 94, 34, 98], [72, 5, 90, 24, 88, 62, 70, 96, 60, 98]],
}


def sketch_of(classes: Classes) -> str:
    """The painter's value for these classes."""
    colors = dict(zip(classes, _BRUSH_COLORS, strict=False))
    lines = [
        {"color": colors[name], "width": _WIDTH, "points": _rounded_off(corners)}
        for name, paths in classes.items()
        for corners in paths
    ]
    named = [{"name": name, "color": color} for name, color in colors.items()]
    return json.dumps({"colors": _BRUSH_COLORS, "classes": named, "lines": {str(SAMPLE.path): lines}})


def _rounded_off(corners: list[int]) -> list[list[float]]:
    """The points of a smooth line, by cutting its corners again and again."""
    points = np.reshape(corners, (-1, 2)) / 100
    for _ in range(3):
        cuts = np.stack([3 * points[:-1] + points[1:], points[:-1] + 3 * points[1:]], axis=1) / 4
        points = np.vstack([points[0], *cuts, points[-1]])
    return points.round(4).tolist()
