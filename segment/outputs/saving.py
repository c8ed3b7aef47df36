"""Writing all the files of one image, and the report that lists them."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from segment import __version__
from segment.output_kinds import EXTRAS, LABELS, PYRAMID, TRIPTYCH, Kind, missing_packages
from segment.outputs import report
from segment.outputs.bulk import bulk_notices
from segment.outputs.facts import describe, describe_scale
from segment.outputs.jobs import Job
from segment.outputs.leftovers import find_leftovers
from segment.outputs.ownership import checksum
from segment.pipeline.result import Segmentation, basis_of
from segment.reading.errors import ImageError
from segment.reading.picture import Picture
from segment.runtime import progress
from segment.runtime.atomic import PendingFiles, atomic_files
from segment.runtime.notice import tell
from segment.runtime.text import listed
from segment.runtime.threads import thread_map
from segment.settings import Settings

if TYPE_CHECKING:
    from segment.outputs.windows import WindowStore
    from segment.streaming.planning import Gathered
    from segment.streaming.slide import Slide

_MAX_NAMED = 12

Writer = Callable[[Path], None]


class Saved(NamedTuple):
    report: report.Report
    notes: tuple[str, ...]  # about earlier files, and huge ones


def save_results(
    job: Job,
    picture: Picture,
    results: dict[str, Segmentation],
    settings: Settings,
    origin: report.Report,
) -> Saved:
    """Write the files. The report is renamed last, so its presence vouches for the rest.

    `origin` holds the report's keys about the input and the model.
    """
    if missing := missing_packages(settings.save):  # a worker may lack what the command has
        raise ImageError(missing)
    content = _begin_report(job, picture, results, settings)
    if "geojson" in settings.save:
        from segment.outputs.geojson import placing_warnings

        content["warnings"] += placing_warnings(basis_of(next(iter(results.values()))).picture)
    usual = [TRIPTYCH, LABELS] if len(results) > 1 else [LABELS]
    light = _plan(job, usual, picture, results, content)
    # These may hold a full-size array, so they take turns.
    heavy = _plan(job, [EXTRAS[name] for name in settings.save], picture, results, content)
    for method, result in results.items():
        content["results"][method] |= describe(result, settings)

    untold = [
        text for text in bulk_notices(job.input.name, results.values(), settings.save) if not tell(text)
    ]
    with atomic_files(job.folder) as pending:
        thread_map(
            lambda write: write(), [partial(write, pending.add(name)) for name, write in light.items()]
        )
        for _ in progress.tracked(lambda name: heavy[name](pending.add(name)), list(heavy)):
            pass
        saved = _add_report(job, content | origin, pending)
    return Saved(saved.report, (*untold, *saved.notes))


def save_streamed(
    job: Job,
    slide: "Slide",
    store: "WindowStore",
    gathered: "Gathered",
    settings: Settings,
    origin: report.Report,
) -> Saved:
    """Like `save_results`. A browser cannot show the labels, so even one method gets a triptych."""
    from segment.outputs.figures import write_triptych
    from segment.outputs.pyramid import write_pyramid

    preview, results, orders = gathered
    content = _begin_report(job, slide, results, settings)
    extras = _plan(job, [EXTRAS[name] for name in settings.save if name != "tiff"], preview, results, content)
    with atomic_files(job.folder) as pending:
        write_triptych(
            pending.add(name := job.file_name(TRIPTYCH.ending)), preview, results, (slide.width, slide.height)
        )
        content["triptych"] = job.shown(name)
        for method, result in results.items():
            write_pyramid(
                pending.add(name := job.file_name(PYRAMID.ending.format(method=method))),
                slide,
                store,
                result,
                orders[method],
            )
            paths = dict.fromkeys(["file", "tiff"] if "tiff" in settings.save else ["file"], job.shown(name))
            content["results"][method] |= paths | describe(result, settings)
        for name, write in extras.items():
            write(pending.add(name))
        return _add_report(job, content | origin, pending)


def _begin_report(
    job: Job, picture: Picture, results: dict[str, Segmentation], settings: Settings
) -> report.Report:
    return {
        "format": report.FORMAT,
        "input": job.input.name,
        "status": "ok",
        "width": picture.width,
        "height": picture.height,
        **describe_scale(basis_of(next(iter(results.values()))).ruler),
        "settings": settings.as_json(),
        "warnings": list(dict.fromkeys(text for result in results.values() for text in result.warnings)),
        "triptych": None,
        "results": {method: {} for method in results},
    }


def _add_report(job: Job, content: report.Report, pending: PendingFiles) -> Saved:
    """List the pending files in the report, add it to them, and clear away what they outdate."""
    content["files"] = {name: path.stat().st_size for name, path in pending.paths.items()}
    content["checksums"] = {name: checksum(path) for name, path in pending.paths.items()}
    content["version"] = __version__
    leftovers = find_leftovers(job, report.load(job.report_path), content)
    content["checksums"] |= {path.name: checksum(path) for path in leftovers.kept}
    pending.add(job.report_path.name).write_bytes(f"{report.as_text(content, indent=1)}\n".encode())
    for path in (job.report_path, *leftovers.stale):
        path.unlink(missing_ok=True)
    old = [job.shown(path.name) for path in leftovers.old]
    old[_MAX_NAMED:] = [f"{len(old) - _MAX_NAMED} more like them"] * (len(old) > _MAX_NAMED)
    return Saved(content, (f"old files from an earlier run remain: {listed(old)}",) if old else ())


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
