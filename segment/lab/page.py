"""The lab's page: controls, and what they call."""

from pathlib import Path
from typing import Any

import gradio as gr

from segment.lab import captions
from segment.lab.datasets import load_datasets
from segment.lab.image_trial import ImageTrial, sample_images
from segment.lab.table_trial import TableTrial
from segment.output_kinds import EXTRAS
from segment.settings import DEFAULTS, METHOD_NAMES, SPACES, checked_settings

STYLE = """
.chip { display: inline-block; margin-right: 12px }
.chip i { display: inline-block; width: 14px; height: 14px; margin: 0 5px -2px 0; outline: 1px solid #aaa }
p.error, p.warning { padding: 10px 14px; border-left: 4px solid #b3261e; background: #b3261e18 }
p.warning { border-color: #d9730d; background: #d9730d18 }
"""

# What a handler gets and gives: a value for each component.
Values = dict[Any, Any]


def build_page(scratch: Path) -> gr.Blocks:
    with gr.Blocks(title="segment lab", analytics_enabled=False, fill_width=True) as page:
        gr.Markdown("# segment lab")
        with gr.Tab("Image"):
            _image_tab(scratch)
        with gr.Tab("Iris and Wine"):
            _table_tab()
    return page


def _image_tab(scratch: Path) -> None:
    samples = sample_images()
    with gr.Row():
        with gr.Column(scale=1, min_width=340):
            # A plain file, because Gradio's image input would decode it with its own reader.
            upload = gr.File(label="Your image", height=150, elem_id="upload")
            sample = gr.Radio(list(samples), value="coffee.png", label="Or a sample")
            run = gr.Button("Segment", variant="primary")
            options = _fit_controls((DEFAULTS.m_min, DEFAULTS.m_max)) | _mode_controls()
        with gr.Column(scale=3):
            message = gr.HTML(padding=False)
            with gr.Row():
                panels = [_picture(title) for title in ("Original", *METHOD_NAMES.values())]
            with gr.Row():
                figures = [gr.HTML(padding=False, scale=1) for _ in panels]
            slider, plot = _iteration_slider(), _picture(None)
            command = gr.Textbox(
                label="The command that gives this result",
                interactive=False,
                buttons=["copy"],
                elem_id="command",
            )
            files = gr.File(label="Downloads", file_count="multiple", interactive=False, elem_id="downloads")
    state = gr.State()
    outputs = [message, *panels, *figures[1:], slider, plot, command, files, state]

    def segment(values: Values) -> Values:
        given = {name: values[control] for name, control in options.items()}
        try:
            settings = checked_settings(**given | {"regions": (given["regions"] or "").strip() or None})
            if not (values[upload] or values[sample]):
                raise ValueError("there is no image; drop one in, or pick a sample")
            path = Path(values[upload] or samples[values[sample]])
            trial = ImageTrial(
                path, path.name if values[upload] else f"images/{path.name}", settings, scratch
            )
        except (ValueError, OSError, MemoryError) as error:
            return _failure(outputs, message, slider, error)
        return {
            message: captions.messages("warning", trial.warnings),
            **dict(zip(panels, [trial.original, *trial.panels(trial.iterations)], strict=True)),
            **dict(zip(figures[1:], map(captions.image_figures, trial.results.values()), strict=True)),
            slider: _at_the_end(trial.iterations),
            plot: trial.plot(trial.iterations),
            command: trial.command,
            files: trial.files,
            state: trial,
        }

    def step(trial: ImageTrial | None, iteration: int | None) -> Any:
        return [*trial.panels(_whole(iteration)), trial.plot(_whole(iteration))] if trial else gr.skip()

    inputs = {upload, sample, *options.values()}
    run.click(segment, inputs, outputs)
    upload.upload(lambda: None, outputs=sample, queue=False).then(segment, inputs, outputs)
    sample.input(lambda: None, outputs=upload, queue=False).then(segment, inputs, outputs)
    slider.input(
        step, [state, slider], [*panels[1:], plot], show_progress="hidden", trigger_mode="always_last"
    )


def _table_tab() -> None:
    datasets = load_datasets()
    with gr.Row():
        with gr.Column(scale=1, min_width=340):
            dataset = gr.Radio(list(datasets), value="Iris", label="Data set")
            run = gr.Button("Cluster", variant="primary")
            options = _fit_controls(datasets["Iris"].m_range)
        with gr.Column(scale=3):
            message, figures = gr.HTML(padding=False), gr.HTML(padding=False)
            slider, plot = _iteration_slider(), _picture(None)
    state = gr.State()
    outputs = [message, figures, slider, plot, state]

    def cluster(values: Values) -> Values:
        try:
            settings = checked_settings(**{name: values[control] for name, control in options.items()})
            trial = TableTrial(datasets[values[dataset]], settings)
        except ValueError as error:
            return _failure(outputs, message, slider, error)
        return {
            message: "",
            figures: captions.table_figures(trial),
            slider: _at_the_end(trial.iterations),
            plot: trial.plot(trial.iterations),
            state: trial,
        }

    def step(trial: TableTrial | None, iteration: int | None) -> Any:
        return trial.plot(_whole(iteration)) if trial else gr.skip()

    inputs, m_range = {dataset, *options.values()}, [options["m_min"], options["m_max"]]
    run.click(cluster, inputs, outputs)
    dataset.input(lambda name: datasets[name].m_range, dataset, m_range, queue=False).then(
        cluster, inputs, outputs
    )
    slider.input(step, [state, slider], plot, show_progress="hidden", trigger_mode="always_last")


def _fit_controls(m_range: tuple[float, float]) -> dict[str, Any]:
    narrow: dict[str, Any] = {"min_width": 90}
    with gr.Row():
        return {
            "clusters": gr.Textbox(str(DEFAULTS.clusters), label="Clusters", **narrow),
            "runs": gr.Number(DEFAULTS.runs, label="Runs", precision=0, **narrow),
            "seed": gr.Number(DEFAULTS.seed, label="Seed", precision=0, **narrow),
            "m_min": gr.Number(m_range[0], label="m min", step=0.1, **narrow),
            "m_max": gr.Number(m_range[1], label="m max", **narrow),
            "fcm_m": gr.Textbox(f"{DEFAULTS.fcm_m[0]:g}", label="FCM's m", **narrow),
        }


def _mode_controls() -> dict[str, Any]:
    with gr.Row():
        size = gr.Textbox("48", label="Grid size", info="48, 64x48 or full", min_width=120)
        regions = gr.Textbox("", label="Regions", info="a number, or auto", placeholder="off", min_width=120)
    return {
        "size": size,
        "regions": regions,
        "smooth": gr.Checkbox(label="Smooth the classes"),
        "grid": gr.Checkbox(label="Show the grid, as the paper does"),
        "space": gr.Radio(SPACES, value=DEFAULTS.space, label="Colour space"),
        "save": gr.CheckboxGroup(list(EXTRAS), label="Extra downloads"),
    }


def _picture(title: str | None) -> gr.Image:
    label: dict[str, Any] = {
        "label": title,
        "show_label": bool(title),
        "alt_text": title or "The centres' paths",
    }
    return gr.Image(format="png", interactive=False, buttons=["fullscreen"], **label)


def _iteration_slider() -> gr.Slider:
    return gr.Slider(0, 1, step=1, label="Iteration", interactive=False, buttons=[])


def _at_the_end(iterations: int) -> Any:
    return gr.update(maximum=iterations, value=iterations, interactive=True)


def _whole(iteration: int | None) -> int:
    return max(0, int(iteration or 0))


def _failure(outputs: list[Any], message: gr.HTML, slider: gr.Slider, error: Exception) -> Values:
    """Show the error, and clear earlier results so that they cannot pass for this run's."""
    text = captions.messages("error", [str(error) or "there is not enough memory; choose a smaller grid"])
    return dict.fromkeys(outputs) | {message: text, slider: gr.update(value=0, interactive=False)}
