"""The library's functions for images."""

import os
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from segment.models.model import Model
from segment.models.pooling import contribution, fit_shared
from segment.pipeline.result import Segmentation
from segment.pipeline.run import segment_picture
from segment.reading.errors import ImageError
from segment.reading.files import FilePath
from segment.reading.picture import Picture
from segment.reading.raster import as_array
from segment.reading.sources import ImageSource, load_picture, load_raster
from segment.runtime.arrays import Array
from segment.settings import DEFAULTS, METHOD_NAMES, Settings, checked_settings


def segment_image(
    image: ImageSource,
    clusters: int | Literal["auto"] | None = None,
    *,
    method: str | None = None,
    size: int | tuple[int, int] | str = DEFAULTS.size,
    resample: str | None = None,
    m_min: float = DEFAULTS.m_min,
    m_max: float = DEFAULTS.m_max,
    fcm_m: float | Sequence[float] = DEFAULTS.fcm_m,
    runs: int = DEFAULTS.runs,
    seed: int = DEFAULTS.seed,
    grid: bool = False,
    space: str | None = None,
    smooth: bool = False,
    regions: int | Literal["auto"] | None = None,
    shared_palette: Model | None = None,
    pixel_size: str | None = None,
    bands: int | Sequence[int] | None = None,
    level: int = 0,
    min_alpha: int = DEFAULTS.min_alpha,
    max_pixels: int = DEFAULTS.max_pixels,
) -> Segmentation:
    """Segment one image by one method. The keywords mirror the command's options.

    Parameters
    ----------
    image : path or array_like
        An array is (h, w) or (h, w, channels): grey or RGB, then any alpha. It holds bool, uint8, uint16,
        other integers from 0 to 255, or floats from 0 to 1 with NaN for no data. It is not modified.
    clusters : int or "auto", default 3
    method : "hamfcm" or "fcm", default "hamfcm"
    size : int, (width, height) or "full"
        The grid that is clustered.
    resample : "pixel" or "area", default "pixel"
        Whether a cell of the grid gives one of its pixels, or their mean.
    m_min, m_max : float
        HAmFCM's range of exponents.
    fcm_m : float or sequence of float
        FCM's exponent; of several, the one with the least colour error is kept.
    runs, seed : int
        The number of starts, and what decides them.
    grid : bool
        Label the grid's cells, not the image's pixels.
    space : "rgb" or "lab", default "rgb"
    smooth : bool
        Make the classes spatially coherent.
    regions : int or "auto", optional
        Give connected regions, not colour classes.
    shared_palette : optional
        A result of `fit_palette`, which then decides the clusters, the method and the space.
    bands : int or (red, green, blue), optional
        Which bands or channels make the colour, from 1.
    level : int
        Which level of a pyramid to read; 0 is the finest.
    min_alpha : int
        Pixels with less alpha than this, of 255, are left out.
    max_pixels : int
        Larger images are refused.

    Examples
    --------
    >>> import numpy as np
    >>> image = np.zeros((4, 6, 3), np.uint8)
    >>> image[:, 2:] = (200, 30, 30)
    >>> result = segment_image(image, 2)
    >>> result.palette.tolist(), result.labels[0].tolist()
    ([[0, 0, 0], [200, 30, 30]], [0, 0, 1, 1, 1, 1])
    """
    if not isinstance(shared_palette, Model | None) and shared_palette is not False:
        raise ValueError("shared_palette needs all the images first; pass fit_palette(images, clusters)")
    settings = _one_method(
        **_fit_choices(shared_palette, clusters=clusters, method=method, space=space),
        size=size,
        pixel_size=pixel_size,
        resample=resample,
        bands=bands,
        level=level,
        m_min=m_min,
        m_max=m_max,
        fcm_m=fcm_m,
        runs=runs,
        seed=seed,
        grid=grid,
        smooth=smooth,
        regions=regions,
        shared_palette=bool(shared_palette),
        min_alpha=min_alpha,
        max_pixels=max_pixels,
    )
    result = segment_picture(_picture(image, settings), settings, shared_palette or None)[settings.method]
    _warn(result.warnings)
    return result


def fit_palette(images: Iterable[ImageSource], clusters: int | Literal["auto"] = 3, **options: Any) -> Model:
    """Fit one set of colour classes to many images, reading one at a time.

    `options` are the keywords of `segment_image` that bear on reading and fitting.

    Examples
    --------
    >>> import numpy as np
    >>> dark, light = np.full((2, 2), 10, np.uint8), np.full((2, 2), 240, np.uint8)
    >>> palette = fit_palette([dark, light], 2)
    >>> segment_image(light, shared_palette=palette).labels.tolist()
    [[1, 1], [1, 1]]
    """
    settings = _one_method(**{"method": "hamfcm", **options}, clusters=clusters, shared_palette=True)
    is_one_array = isinstance(images, np.ndarray) and (
        images.ndim < 3 or (images.ndim == 3 and images.shape[2] <= 4)
    )
    sources = [] if is_one_array or isinstance(images, str | os.PathLike) else list(images)
    if not sources:
        raise ValueError("images is empty, or is one image; give a list of paths or arrays")
    parts = (contribution(_picture(image, settings), settings, len(sources)) for image in sources)
    return fit_shared(parts, settings)


def read_image(
    path: FilePath,
    *,
    bands: int | Sequence[int] | None = None,
    level: int = 0,
    max_pixels: int = DEFAULTS.max_pixels,
) -> Array:
    """Read a local file as an image viewer shows it: upright, in sRGB, its first frame.

    Returns
    -------
    (h, w, 3) array, or (h, w, 4) if it is not wholly opaque
        uint8, uint16, or floats from 0 to 1 with NaN for no data: whichever keeps the file's precision.
    """
    settings = checked_settings(bands=bands, level=level, max_pixels=max_pixels)
    with _naming(path):
        array, notes = as_array(load_raster(os.fspath(path), settings))
    _warn(notes)
    return array


def _fit_choices(shared: Model | None, **given: Any) -> dict[str, Any]:
    defaults = shared.settings if shared else replace(DEFAULTS, method="hamfcm")
    for name, value in given.items():
        if shared and value not in (None, fitted := getattr(defaults, name)):
            raise ValueError(f"{name} is {value!r}, but the shared palette has {fitted!r}; leave it out")
    return {name: getattr(defaults, name) if value is None else value for name, value in given.items()}


def _one_method(**options: Any) -> Settings:
    if options["method"] not in tuple(METHOD_NAMES):
        raise ValueError(f"method is {options['method']!r}; give 'hamfcm' or 'fcm', one call for each")
    return checked_settings(**options)


@contextmanager
def _naming(image: ImageSource) -> Iterator[None]:
    """Put the file's name before the reader's errors."""
    try:
        yield
    except ImageError as error:
        if not isinstance(image, str | os.PathLike):
            raise
        raise type(error)(f"{os.fspath(image)}: {error}") from None


def _picture(image: ImageSource, settings: Settings) -> Picture:
    with _naming(image):
        return load_picture(image, settings)


def _warn(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(message, stacklevel=3)
