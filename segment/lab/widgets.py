"""Parts of the page that several tabs have."""

from pathlib import Path
from typing import Any

import gradio as gr


def static_text(name: str) -> str:
    return (Path(__file__).with_name("static") / name).read_text("utf-8")


def html(**options: Any) -> gr.HTML:
    """A place for our own markup. A click on one of its pictures fills the window with it."""
    return gr.HTML(js_on_load=static_text("enlarge.js"), apply_default_css=False, **options)


def drop_zone(label: str, elem_id: str, *, many: bool = False) -> gr.File:
    """A plain file input, because Gradio's image input would decode with its own reader."""
    count: Any = "multiple" if many else "single"
    return gr.File(label=label, file_count=count, height=96, elem_id=elem_id, elem_classes="drop-zone")


def run_and_stop(title: str) -> tuple[gr.Button, gr.Button]:
    with gr.Row():
        return gr.Button(title, variant="primary", scale=2, min_width=120), gr.Button("Stop", min_width=80)


def command_box(elem_id: str, label: str = "The command that gives these files") -> gr.Textbox:
    return gr.Textbox(label=label, interactive=False, buttons=["copy"], elem_id=elem_id)


def iteration_slider() -> gr.Slider:
    return gr.Slider(0, 1, step=1, label="Iteration", interactive=False, buttons=[])


def slider_at_the_end(iterations: int) -> Any:
    return gr.update(maximum=max(1, iterations), value=iterations, interactive=iterations > 0)


def slider_locked() -> Any:
    return gr.update(interactive=False)


def iteration_of(value: float | None) -> int:
    return max(0, int(value or 0))


def painter(sketch: str) -> gr.HTML:
    """A canvas whose value is a `Sketch` as JSON. It shows its `photo` and `layers` under the strokes."""
    return gr.HTML(
        sketch,
        html_template=static_text("painter.html"),
        js_on_load=static_text("painter.js"),
        apply_default_css=False,
        photo="",  # not None, which an update could not restore
        layers="",
    )


def downloader() -> gr.HTML:
    """An unseen component that downloads each address that it is given."""
    return gr.HTML(html_template="", js_on_load=static_text("download.js"), elem_classes="unseen")
