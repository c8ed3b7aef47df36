"""The controls for the settings, and reading them in the page's own words."""

import re
from typing import Any

import gradio as gr

from segment.lab.running import Values
from segment.output_kinds import missing_packages
from segment.settings import DEFAULTS, SPACES, Settings, checked_settings

# A control for each of some settings, by its name.
Controls = dict[str, Any]

_LABELS = {
    "clusters": "Clusters",
    "regions": "Regions",
    "smooth": "Smooth the classes",
    "colors": "Fixed colours",
    "ignore": "Backdrop to leave out",
    "pixel_size": "Pixel size",
    "min_area": "Smallest object",
    "save": "Extra downloads",
    "runs": "Runs",
    "seed": "Seed",
    "m_min": "m min",
    "m_max": "m max",
    "fcm_m": "FCM's m",
    "size": "Grid size",
    "space": "Colour space",
    "grid": "Show the grid, as the paper does",
    "resample": "A cell of the grid gives",
}
# The checks also speak of these.
_OTHER_WORDS = {
    "save explain": "explain",
    "save memberships": "memberships",
    "resample pixel": "one pixel",
    "names": "Classes",
}
_RESAMPLINGS = [("the default", ""), ("one pixel", "pixel"), ("its mean", "area")]


def text(name: str, value: str = "", hint: str | None = None, width: int = 90) -> Controls:
    return {name: gr.Textbox(value, label=_LABELS[name], placeholder=hint, max_lines=1, min_width=width)}


def number(name: str, value: float, **options: Any) -> Controls:
    return {name: gr.Number(value, label=_LABELS[name], min_width=90, **options)}


def tick(name: str) -> Controls:
    return {name: gr.Checkbox(label=_LABELS[name])}


def exponents_and_starts(m_range: tuple[float, float]) -> Controls:
    with gr.Row():
        return (
            number("m_min", m_range[0], step=0.1)
            | number("m_max", m_range[1])
            | text("fcm_m", f"{DEFAULTS.fcm_m[0]:g}")
            | number("runs", DEFAULTS.runs, precision=0)
            | number("seed", DEFAULTS.seed, precision=0)
        )


def sampling() -> Controls:
    return (
        text("size", "48", "48, 64x48 or full")
        | {"resample": gr.Radio(_RESAMPLINGS, value="", label=_LABELS["resample"])}
        | tick("grid")
        | {"space": gr.Radio(SPACES, value=DEFAULTS.space, label=_LABELS["space"])}
    )


def measuring(kinds: list[str]) -> Controls:
    """The controls that every mode has. `kinds` are the extra files on offer."""
    with gr.Row():
        sizes = text("pixel_size", hint="0.5um, 300dpi", width=120) | text(
            "min_area", hint="in pixels", width=120
        )
    backdrop = text("ignore", hint="a colour, or border")
    return sizes | backdrop | {"save": gr.CheckboxGroup(kinds, label=_LABELS["save"])}


def changes(controls: Controls) -> list[Any]:
    """The events that ask for a new result: Enter in a box, and any tick."""
    return [one.submit if hasattr(one, "submit") else one.input for one in controls.values()]


def read_settings(controls: Controls, values: Values, **others: Any) -> Settings:
    given = {name: values[control] for name, control in controls.items()} | others
    for name, value in list(given.items()):
        if isinstance(value, str):
            given[name] = value = value.strip()
        if value in ("", None) and name in controls:
            if getattr(DEFAULTS, name) or name == "seed":
                raise ValueError(f"“{_LABELS[name]}” is empty; type a number there")
            del given[name]
    if re.fullmatch("-?[0-9]+", given.get("min_area", "")):
        given["min_area"] = int(given["min_area"])
    if given.get("colors", "").lower().endswith(".gpl"):
        raise ValueError("only the command reads a .gpl file; here, type the colours, such as navy, #e0c080")
    settings = checked_settings(lambda name: f"“{(_LABELS | _OTHER_WORDS).get(name, name)}”", **given)
    if missing := missing_packages(settings.save):
        raise ValueError(missing)
    return settings
