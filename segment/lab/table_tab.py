"""The last tab: Iris and Wine, by all four of the paper's methods."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import gradio as gr

from segment.lab import controls, markup, table_trial, widgets
from segment.lab.datasets import load_datasets
from segment.lab.running import Runner, Turn, Values
from segment.lab.worker import Workers
from segment.settings import DEFAULTS


def table_tab(workers: Workers, opened: Any) -> None:
    datasets = load_datasets()
    with gr.Column(elem_classes="layout"):
        with gr.Column(elem_classes="source", min_width=0):
            dataset = gr.Radio(list(datasets), value="Iris", label="Data set")
            run, stop = widgets.run_and_stop("Cluster")
        with gr.Column(elem_classes="results", min_width=0):
            message, table = widgets.html(), widgets.html()
        with gr.Column(elem_classes="options", min_width=0):
            options = controls.text("clusters", str(DEFAULTS.clusters))
            options |= controls.exponents_and_starts(datasets["Iris"].m_range)
        with gr.Column(elem_classes="details", min_width=0):
            slider, plots = widgets.iteration_slider(), widgets.html()
    shown = gr.State()  # the data set and the settings of the result

    def cluster(values: Values, turn: Turn) -> Iterator[Values]:
        yield {message: markup.WORKING, slider: widgets.slider_locked()}
        settings = controls.read_settings(options, values)
        view = turn.run(partial(table_trial.view, values[dataset], settings))
        yield {
            message: markup.messages("warning", view.warnings),
            table: view.table,
            plots: view.plots,
            slider: widgets.slider_at_the_end(view.iterations),
            shown: (values[dataset], settings),
        }

    def step(values: Values, turn: Turn) -> Iterator[Values]:
        (name, settings), iteration = values[shown], widgets.iteration_of(values[slider])
        yield {plots: turn.run(partial(table_trial.plots, name, settings, iteration))}

    runner = Runner(
        workers, "table", message, stop, {table: "", plots: "", slider: widgets.slider_locked()}, [shown]
    )
    m_range = [options["m_min"], options["m_max"]]
    picked = dataset.input(lambda name: datasets[name].m_range, dataset, m_range, show_progress="hidden")
    runner.on(
        [opened, run.click, picked.then, *controls.changes(options)], cluster, [dataset, *options.values()]
    )
    runner.on([slider.input], step, [shown, slider], interrupt=False)
