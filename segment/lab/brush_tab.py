"""The two tabs with a brush: teaching classes, and cutting out an object."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import gradio as gr

from segment.lab import brush_work, markup, widgets
from segment.lab.brush_work import Download, Painting, Preview, UnpaintedError, canvas_of
from segment.lab.photos import SAMPLE, TO_CUT, TO_TEACH, Photo, SampleLines, choices, sketch_of, with_uploads
from segment.lab.sketch import Sketch
from segment.lab.widgets import Events, Turn, Values
from segment.lab.worker import TabWorkers
from segment.output_kinds import EXTRAS

Saver = Callable[[Painting, Path], Download]

_UNPAINTED = "Paint on the photo with at least two classes. The result follows each stroke."


class BrushJob(NamedTuple):
    """What sets one painting tab apart from the other."""

    name: str
    title: str
    advice: str
    product: str
    takes_many: bool
    sample: SampleLines
    first_classes: tuple[str, ...]  # for the user's own photos
    preview: Callable[[Painting], Preview]
    save_result: Saver
    save_all: Saver


TEACHING = BrushJob(
    name="teach",
    title="Teach",
    advice="Paint a few strokes of each class. Then paint more where the result is wrong or striped.",
    product="the model",
    takes_many=True,
    sample=TO_TEACH,
    first_classes=("class A", "class B"),
    preview=brush_work.preview_taught,
    save_result=brush_work.save_model,
    save_all=brush_work.save_all_taught,
)
CUTTING = BrushJob(
    name="cut",
    title="Cut out",
    advice="Paint one stroke on the object and one on the background. Add another where the cut is wrong.",
    product="the cut-out",
    takes_many=False,
    sample=TO_CUT,
    first_classes=tuple(TO_CUT),
    preview=brush_work.preview_cut,
    save_result=brush_work.save_cutout,
    save_all=brush_work.save_all_cut,
)


class PaintingTab:
    """A tab with a photo, a brush, and the result that follows each stroke."""

    def __init__(self, workers: TabWorkers, task: BrushJob, opened: Any) -> None:
        self._task = task
        self._photos = gr.State([SAMPLE])
        with gr.Column(elem_classes=["layout", "painting"], elem_id=task.name):
            with gr.Column(elem_classes="source", min_width=0):
                title = "Your images" if task.takes_many else "Your image"
                self._upload = widgets.drop_zone(title, f"{task.name}-upload", many=task.takes_many)
                self._chosen = gr.Radio(choices([SAMPLE]), value=str(SAMPLE.path), show_label=False)
                with gr.Row():
                    remove = gr.Button("Remove image", size="md", scale=2, min_width=150)
                    stop = gr.Button("Stop", size="md", min_width=80)
            with gr.Column(elem_classes="results", min_width=0):
                gr.Markdown(task.advice)
                self._painter = widgets.painter(sketch_of(task.sample))
            with gr.Column(elem_classes="details", min_width=0):
                self._message, self._summary = widgets.html(), widgets.html(elem_classes="summary")
                with gr.Row():
                    get_result = gr.Button(
                        f"Download {task.product}", variant="primary", size="md", min_width=200
                    )
                    get_all = gr.Button("Download all", size="md", min_width=130)
                label = "The command, for the folder of “Download all”"
                self._command = widgets.command_box(f"{task.name}-command", label)
                self._downloader = widgets.downloader()
            with gr.Column(elem_classes="options", min_width=0):
                self._options = self._make_options()

        blank = {self._summary: "", self._command: "", self._painter: gr.update(layers="")}
        tab_events = Events(workers, task.name, self._message, stop, blank, [self._downloader])
        sources = [self._photos, self._chosen, self._painter]
        taken = self._upload.upload(
            self._take, [self._photos, self._upload], [*sources, self._upload], show_progress="hidden"
        )
        removed = remove.click(self._remove, sources[:2], sources, show_progress="hidden")
        on = partial(tab_events.on, inputs=[*sources, *self._options.values()])
        on([self._chosen.input, taken.success, removed.success, *widgets.changes(self._options)], self._show)
        # A stroke waits for the one before, because interrupting would lose all that the worker has kept.
        on([opened, self._painter.input], self._show, interrupt=False)
        on([get_result.click], partial(self._show, save=task.save_result), interrupt=False)
        on([get_all.click], partial(self._show, save=task.save_all), interrupt=False)

    def _make_options(self) -> widgets.Controls:
        is_teaching = self._task is TEACHING
        unsuited = {"explain"} if is_teaching else {"explain", "cutouts"}
        options = widgets.tick("smooth") if is_teaching else {}
        with gr.Accordion("Measure and export", open=False):
            return options | widgets.measuring([kind for kind in EXTRAS if kind not in unsuited])

    def _show(self, values: Values, turn: Turn, save: Saver | None = None) -> Iterator[Values]:
        """Show the photo, then the result over it; with `save`, also download a file."""
        yield {self._message: markup.WORKING}
        photos = tuple(values[self._photos])
        shown = next(photo for photo in photos if str(photo.path) == values[self._chosen])
        try:
            canvas = turn.run(partial(canvas_of, shown))
        except ValueError:
            yield {self._painter: gr.update(photo="")}
            raise
        yield {self._painter: gr.update(photo=canvas)}
        settings = widgets.read_settings(self._options, values)
        painting = Painting(photos, shown, Sketch(values[self._painter]), settings)
        try:
            preview = turn.run(partial(self._task.preview, painting))
        except UnpaintedError:
            preview, message = Preview({}, "", "", []), markup.messages("note", [_UNPAINTED])
            save = None
        else:
            message = markup.messages("warning", preview.warnings)
        yield {
            self._message: markup.WORKING if save else message,
            self._painter: gr.update(layers=preview.layers | {"key": canvas["key"]}),
            self._summary: preview.summary,
            self._command: preview.command,
        }
        if save:
            path, warnings = turn.run(partial(save, painting, turn.folder))
            message = markup.messages("warning", warnings) or message
            yield {self._message: message, self._downloader: markup.file_url(path)}

    def _take(self, photos: list[Photo], uploads: str | list[str]) -> Values:
        """Put the uploads in place of the sample, and empty the drop zone."""
        own = [photo for photo in photos if photo != SAMPLE and self._task.takes_many]
        paths = [Path(uploads)] if isinstance(uploads, str) else [*map(Path, uploads)]
        try:
            photos = with_uploads(own, paths)
        except ValueError as error:
            gr.Warning(markup.safe(str(error)))
            return {self._upload: None}
        sketch = sketch_of({name: [] for name in self._task.first_classes})
        return self._offer(photos, paths[0]) | {
            self._upload: None,
            self._painter: gr.skip() if own else sketch,
        }

    def _remove(self, photos: list[Photo], chosen: str) -> Values:
        """Take a photo away. Without any, the tab is as it was at first."""
        if others := [photo for photo in photos if str(photo.path) != chosen]:
            return self._offer(others, others[0].path)
        return self._offer([SAMPLE], SAMPLE.path) | {self._painter: sketch_of(self._task.sample)}

    def _offer(self, photos: list[Photo], chosen: Path) -> Values:
        return {self._photos: photos, self._chosen: gr.update(choices=choices(photos), value=str(chosen))}
