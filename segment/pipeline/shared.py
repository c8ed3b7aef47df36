"""The names under which version 0.1 pickled the result of `fit_palette`. They load as a `Model`."""

from dataclasses import replace
from typing import Any

from segment.models.classes import ColorClasses
from segment.models.model import Model
from segment.settings import DEFAULTS


class SharedPalette(Model):
    def __setstate__(self, state: dict[str, Any]) -> None:
        settings = replace(DEFAULTS, **vars(state["settings"]))
        classes = {
            method: ColorClasses(
                old.fit, settings.space, old.colors, scores=old.scores, warnings=old.warnings
            )
            for method, old in state["classes"].items()
        }
        vars(self).update(settings=settings, classes=classes, levels=state["levels"], confusion=None)
