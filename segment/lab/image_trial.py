"""One run of the lab on an image. It goes the command's own way, so the files are the same."""

import shlex
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image

from segment.drawing.explain import rendered
from segment.drawing.paths import draw_paths
from segment.drawing.triptych import label_panel, original_panel, panel_size
from segment.imaging.color import to_bytes, to_space
from segment.imaging.labelling import label_nearest, tally_labels
from segment.imaging.resizing import shrink
from segment.imaging.sampling import pixel_sample
from segment.outputs.jobs import REPORT, Input, Job
from segment.outputs.report import describe_source
from segment.outputs.saving import save_results
from segment.pipeline.result import Segmentation, basis_of
from segment.pipeline.run import segment_picture
from segment.reading.sources import load_picture
from segment.runtime.arrays import Array
from segment.settings import Settings, option_words

_PLOTTED_PIXELS = 2000


def sample_images() -> dict[str, Path]:
    here = Path(__file__).parent
    folder = here / "images" if (here / "images").is_dir() else here.parents[1] / "images"  # in a checkout
    return {path.name: path for path in sorted(folder.iterdir()) if path.suffix in (".png", ".jpg")}


def command_line(name: str, settings: Settings) -> str:
    words = ["segment", f"./{name}" if name.startswith("-") else name, "-c", str(settings.clusters)]
    words += option_words(settings.as_json(), skip={"clusters"})
    return shlex.join(words)


class ImageTrial:
    def __init__(self, path: Path, name: str, settings: Settings, scratch: Path) -> None:
        picture = load_picture(path, settings)
        self.results = segment_picture(picture, settings)
        self.command = command_line(name, settings)
        self.iterations = max(result.fit.n_iter for result in self.results.values())

        self._folder = tempfile.TemporaryDirectory(dir=scratch, ignore_cleanup_errors=True)  # goes with us
        job = Job(Input(name, str(path)), "outputs", self._folder.name, path.stem[:40])
        report = save_results(job, picture, self.results, settings, {"source": describe_source(job)}).report
        self.files = [str(job.folder / file) for file in (*report["files"], job.file_name(REPORT))]
        self.warnings: list[str] = report["warnings"]

        self._space, self._size = settings.space, panel_size(picture.width, picture.height)
        shown = basis_of(self.results["hamfcm"]).picture  # the original, or its grid
        self._reduced = shrink(shown, *self._size)[0]
        self._reduced_for_display = shrink(shown.for_display, *self._size)[0]
        self.original = original_panel(shown, self._size)

    def panels(self, iteration: int) -> list[Image.Image]:
        """Each method's labels: by the nearest centre while it runs, then its result."""
        return [self._panel(result, iteration) for result in self.results.values()]

    def plot(self, iteration: int) -> Array:
        points, colors = (
            pixel_sample(picture, _PLOTTED_PIXELS).colors
            for picture in (self._reduced, self._reduced_for_display)
        )
        fits = {method: result.fit for method, result in self.results.items()}
        paints = dict.fromkeys(fits, np.clip(colors / 255, 0, 1))
        return rendered(draw_paths(to_space(points, self._space), paints, fits, iteration))

    def _panel(self, result: Segmentation, iteration: int) -> Image.Image:
        if iteration >= result.fit.n_iter:
            return label_panel(
                basis_of(result).picture, result.labels, basis_of(result).display_palette, self._size
            )
        centers = result.fit.history.centers[iteration]
        labels = label_nearest(self._reduced, centers, self._space)
        palette = to_bytes(tally_labels(self._reduced_for_display, labels, len(centers)).means)
        return label_panel(self._reduced, labels, palette, self._size)
