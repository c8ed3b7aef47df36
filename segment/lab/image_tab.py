"""The first tab: one image, by both methods."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import gradio as gr

from segment.lab import controls, image_trial, markup, widgets
from segment.lab.photos import Photo, choices, sample_images
from segment.lab.running import Runner, Turn, Values
from segment.lab.worker import Workers
from segment.output_kinds import EXTRAS
from segment.settings import DEFAULTS


def image_tab(workers: Workers, opened: Any) -> None:
    samples = [Photo(name, path) for name, path in sample_images().items()]
    with gr.Column(elem_classes="layout"):
        with gr.Column(elem_classes="source", min_width=0):
            upload = widgets.drop_zone("Your image", "upload")
            chosen = gr.Radio(choices(samples), value=str(sample_images()["coffee.png"]), show_label=False)
            run, stop = widgets.run_and_stop("Segment")
        with gr.Column(elem_classes="results", min_width=0):
            message, panels, extras = widgets.html(), widgets.html(), widgets.html()
            downloads, command = widgets.html(elem_id="downloads"), widgets.command_box("command")
        with gr.Column(elem_classes="options", min_width=0):
            options = _options()
        with gr.Column(elem_classes="details", min_width=0):
            slider, plots = widgets.iteration_slider(), widgets.html()
    shown = gr.State()  # the photo and the settings of the result

    def segment(values: Values, turn: Turn) -> Iterator[Values]:
        yield {message: markup.WORKING, slider: widgets.slider_locked()}
        path = Path(values[chosen])
        photo = Photo(f"images/{path.name}" if Photo(path.name, path) in samples else path.name, path)
        fixed = {"clusters": DEFAULTS.clusters} if values[options["colors"]].strip() else {}
        settings = controls.read_settings(options, values, **fixed)
        view = turn.run(partial(image_trial.view, photo, settings, turn.folder))
        yield {
            message: markup.messages("warning", view.warnings),
            panels: view.moment.panels,
            plots: view.moment.plots,
            extras: view.extras,
            downloads: view.downloads,
            command: view.command,
            slider: widgets.slider_at_the_end(view.iterations),
            shown: (photo, settings),
        }

    def step(values: Values, turn: Turn) -> Iterator[Values]:
        photo, settings = values[shown]
        moment = turn.run(partial(image_trial.moment, photo, settings, widgets.iteration_of(values[slider])))
        yield {panels: moment.panels, plots: moment.plots}

    def take(path: str) -> tuple[None, Any]:
        """Offer the upload beside the samples, in place of any earlier one, and empty the drop zone."""
        return None, gr.update(choices=choices([*samples, Photo(Path(path).name, Path(path))]), value=path)

    blank = dict.fromkeys([panels, plots, extras, downloads, command], "") | {slider: widgets.slider_locked()}
    runner = Runner(workers, "image", message, stop, blank, [shown])
    taken = upload.upload(take, upload, [upload, chosen], show_progress="hidden")
    events = [opened, run.click, chosen.input, taken.success, *controls.changes(options)]
    runner.on(events, segment, [chosen, *options.values()])
    runner.on([slider.input], step, [shown, slider], interrupt=False)


def _options() -> controls.Controls:
    with gr.Row():
        options = controls.text("clusters", str(DEFAULTS.clusters), "a number, or auto", width=120)
        options |= controls.text("regions", hint="a number, or auto", width=120)
    options |= controls.tick("smooth")
    with gr.Accordion("Measure and export", open=False):
        options |= controls.measuring(list(EXTRAS))
    with gr.Accordion("Colours and the grid", open=False):
        options |= controls.text("colors", hint="navy, white, #e0c080") | controls.sampling()
    return options | controls.exponents_and_starts((DEFAULTS.m_min, DEFAULTS.m_max))
