"""The model's own file in an output folder."""

from pathlib import Path

from segment.models.model import Model
from segment.models.storage import holds
from segment.outputs.naming import free_name
from segment.outputs.sweeping import sweep


def write_model(output: str, model: Model) -> str:
    """Write model.json, or model_2.json and so on beside different ones. Returns the path."""
    path = free_name(Path(output, "model.json"), lambda other: holds(other, model))
    sweep([], [path])
    model.save(path)
    return path.as_posix()
