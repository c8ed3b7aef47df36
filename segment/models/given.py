"""A model from colours that the user gives."""

from dataclasses import replace

import numpy as np

from segment.clustering.algebra import HedgeAlgebra
from segment.clustering.fit import restored_fit
from segment.clustering.prediction import Predictor
from segment.imaging.color import to_space
from segment.models.classes import Classes, ColorClasses
from segment.models.model import Model
from segment.reading.palettes import rgb_of
from segment.settings import Settings


def given_palette(settings: Settings) -> Model:
    """Each of the settings' colours is a centre. Nothing is fitted, so both methods give the same labels."""
    assert settings.colors
    named = {key: name for name, key in settings.names or ()}
    if strays := named.keys() - {color for _, color in settings.colors}:
        raise ValueError(
            f"{named[min(strays, key=str)]!r} names none of the given colours; add its colour to them"
        )
    names = tuple(named.get(color, name) for name, color in settings.colors)
    colors = np.array([rgb_of(color) for _, color in settings.colors], float)
    centers = to_space(colors, settings.space)
    fits = {
        "hamfcm": restored_fit(Predictor(centers, (settings.m_min, settings.m_max)), HedgeAlgebra()),
        "fcm": restored_fit(Predictor(centers, (settings.fcm_m[0], settings.fcm_m[0])), None),
    }
    classes: dict[str, Classes] = {
        method: ColorClasses(fits[method], settings.space, colors, names) for method in settings.methods
    }
    return Model(replace(settings, clusters=len(names)), classes, None)
