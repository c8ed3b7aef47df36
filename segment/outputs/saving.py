"""Writing all the files of one image, and the report that lists them."""

from collections.abc import Callable, Iterable
from functools import partial
from importlib import import_module
from pathlib import Path

from segment import __version__
from segment.output_kinds import EXTRAS, LABELS, TRIPTYCH, Kind
from segment.outputs import report
from segment.outputs.atomic import atomic_files
from segment.outputs.facts import describe
from segment.outputs.jobs import REPORT, Job, starts_with_marker
from segment.pipeline.result import Segmentation
from segment.reading.picture import Picture
from segment.runtime.threads import thread_map
from segment.settings import MAX_LABELS, Settings

Writer = Callable[[Path], None]


def save_results(
    job: Job,
    picture: Picture,
    results: dict[str, Segmentation],
    settings: Settings,
    palette_digest: str | None = None,
) -> report.Report:
    """Write the files, and return the report. It is renamed last, so its presence vouches for the rest."""
    content: report.Report = {
        "format": report.FORMAT,
        "input": job.input.name,
        "status": "ok",
        "width": picture.width,
        "height": picture.height,
        "settings": settings.as_json(),
        "warnings": list(dict.fromkeys(text for result in results.values() for text in result.warnings)),
        "triptych": None,
        "results": {method: {} for method in results},
    }
    usual = [TRIPTYCH, LABELS] if len(results) > 1 else [LABELS]
    light = _plan(job, usual, picture, results, content)
    # These may hold a full-size array, so they take turns.
    heavy = _plan(job, [EXTRAS[name] for name in settings.save], picture, results, content)
    for method, result in results.items():
        content["results"][method] |= describe(result, settings)
    if palette_digest:
        content["shared_palette_id"] = palette_digest

    with atomic_files(job.folder) as pending:
        thread_map(
            lambda write: write(), [partial(write, pending.add(name)) for name, write in light.items()]
        )
        for name, write in heavy.items():
            write(pending.add(name))
        sizes = {name: path.stat().st_size for name, path in pending.paths.items()}
        content |= {"files": sizes, "source": report.describe_source(job), "version": __version__}
        pending.add(job.file_name(REPORT)).write_bytes(f"{report.as_text(content, indent=1)}\n".encode())
        earlier = report.load(job.folder / job.file_name(REPORT))
        (job.folder / job.file_name(REPORT)).unlink(missing_ok=True)
        if not (earlier and report.have_same_labels(earlier, content)):
            _remove_extras(job, results)
    return content


def _plan(
    job: Job, kinds: list[Kind], picture: Picture, results: dict[str, Segmentation], content: report.Report
) -> dict[str, Writer]:
    """A writer for each file of these kinds, by its name. The paths are entered in the report."""
    writers: dict[str, Writer] = {}

    def add(kind: Kind, *arguments: object, **place: object) -> str:
        module, function = kind.writer.split(".")
        write = getattr(import_module(f"segment.outputs.{module}"), function)
        name = job.file_name(kind.ending.format(**place))
        writers[name] = lambda path: write(path, *arguments)
        return job.shown(name)

    for kind in kinds:
        if not kind.is_per_method:
            content[kind.key] = add(kind, picture, results)
            continue
        for method, result in results.items():
            content["results"][method][kind.key] = (
                [add(kind, result, label, method=method, label=label) for label in range(len(result.palette))]
                if kind.is_per_label
                else add(kind, result, method=method)
            )
    return writers


def _remove_extras(job: Job, methods: Iterable[str]) -> None:
    """Remove the extra files of labels that are being replaced, which would pass for the new labels'."""
    for method in methods:
        if (job.folder / job.file_name(f"{method}.png")).exists():
            for kind in (kind for kind in EXTRAS.values() if kind.is_per_method):
                for label in range(MAX_LABELS if kind.is_per_label else 1):
                    path = job.folder / job.file_name(kind.ending.format(method=method, label=label))
                    if starts_with_marker(path):
                        path.unlink(missing_ok=True)
