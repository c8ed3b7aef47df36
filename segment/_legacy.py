"""What earlier releases stored, and how it opens today."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

# The modules that old pickles name, and where their classes are now.
_MOVED = {
    "segment.imaging.enlarging": "segment.imaging.upsample",
    "segment.imaging.smoothing": "segment.imaging.smooth",
    "segment.imaging.upsampling": "segment.imaging.upsample",
    "segment.models.features": "segment.models.texture",
    "segment.pipeline.classes": __name__,
    "segment.pipeline.coloring": "segment.pipeline.result",
    "segment.pipeline.modes": "segment.pipeline.labelling",
    "segment.pipeline.run": "segment.pipeline.steps",
    "segment.pipeline.shared": __name__,
    "segment.reading.palettes": "segment.reading.color_names",
    "segment.regions.cutting": "segment.regions.cut",
    "segment.regions.working": "segment.regions.superpixels",
}


class Classes:
    pass


def __getattr__(name: str) -> type:
    if name != "SharedPalette":
        raise AttributeError(name)
    from dataclasses import replace

    from segment.models.classes import ColorClasses
    from segment.models.model import Model
    from segment.settings import DEFAULTS

    def restore(self: Model, state: dict) -> None:  # type: ignore[type-arg]
        settings = replace(DEFAULTS, **vars(state["settings"]))
        classes = {
            method: ColorClasses(
                old.fit, settings.space, old.colors, scores=old.scores, warnings=old.warnings
            )
            for method, old in state["classes"].items()
        }
        vars(self).update(settings=settings, classes=classes, levels=state["levels"], confusion=None)

    return type(name, (Model,), {"__setstate__": restore})


class OldModules:
    """Answers the imports of modules that only old pickles name."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _MOVED else None  # type: ignore[arg-type]

    def create_module(self, _spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        home = import_module(_MOVED[module.__name__])
        vars(module)["__getattr__"] = lambda name: getattr(home, name.replace("Enlarger", "Upsampler"))


sys.meta_path.append(OldModules())
