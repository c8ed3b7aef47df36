"""Writing all the files of one image, and the report that lists them."""

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from segment import __version__
from segment.batch import encoding, report
from segment.batch.atomic import drafting
from segment.batch.jobs import REPORT, Job, starts_with_marker
from segment.clustering.fit import HAmFCMFit
from segment.drawing.triptych import draw_triptych
from segment.imaging.color import hex_color
from segment.imaging.painting import draw_borders
from segment.pipeline.result import Segmentation, basis_of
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
    """The report is renamed last, so its presence vouches for the other files."""
    light: dict[str, Writer] = {}
    heavy: dict[str, Writer] = {}  # these hold a full-size array, so they take turns

    def planned(part: str, writer: Writer, group: dict[str, Writer] = heavy) -> str:
        group[job.file_name(part)] = writer
        return job.shown(job.file_name(part))

    content = {
        "format": report.FORMAT,
        "input": job.input.name,
        "status": "ok",
        "width": picture.width,
        "height": picture.height,
        "settings": settings.as_json(),
        "warnings": list(dict.fromkeys(text for result in results.values() for text in result.warnings)),
        "triptych": None,
    }
    if len(results) > 1:
        content["triptych"] = planned("triptych.png", partial(_write_triptych, picture, results), light)
    if "explain" in settings.save:
        content["explain"] = planned("explain.png", partial(_write_plots, results["hamfcm"], settings.space))
    content["results"] = {
        method: {
            "file": planned(f"{method}.png", partial(encoding.write_labels, result=result), light),
            **_plan_extras(result, settings.save, planned),
            **_describe(result, settings),
        }
        for method, result in results.items()
    }
    if palette_digest:
        content["shared_palette_id"] = palette_digest

    with drafting(job.folder) as drafts:
        thread_map(lambda write: write(), [partial(write, drafts.add(name)) for name, write in light.items()])
        for name, write in heavy.items():
            write(drafts.add(name))
        sizes = {name: path.stat().st_size for name, path in drafts.paths.items()}
        content |= {"files": sizes, "source": report.describe_source(job), "version": __version__}
        drafts.add(job.file_name(REPORT)).write_bytes(f"{report.as_text(content, indent=1)}\n".encode())
        earlier = report.load(job.folder / job.file_name(REPORT))
        (job.folder / job.file_name(REPORT)).unlink(missing_ok=True)
        if not (earlier and report.have_same_labels(earlier, content)):
            _remove_extras(job, results)
    return content


def _plan_extras(
    result: Segmentation, kinds: tuple[str, ...], planned: Callable[[str, Writer], str]
) -> dict[str, Any]:
    method, paths = result.method, dict[str, Any]()
    if "masks" in kinds:
        labels = range(len(result.palette))
        paths["masks"] = [planned(_mask(method, k), partial(_write_mask, result, k)) for k in labels]
    if "memberships" in kinds:
        writer = partial(encoding.write_memberships, result=result)
        paths["memberships"] = planned(f"{method}_memberships.tif", writer)
    if "overlay" in kinds:
        paths["overlay"] = planned(f"{method}_overlay.png", partial(_write_overlay, result))
    return paths


def _describe(result: Segmentation, settings: Settings) -> dict[str, Any]:
    fit = result.fit
    facts: dict[str, Any] = {
        "n_iter": fit.n_iter,
        "converged": bool(fit.converged),
        "rmse": _rounded(result.rmse),
        "psnr": _rounded(result.psnr) if result.rmse else None,
    }
    if isinstance(fit, HAmFCMFit):
        facts["measures"] = fit.algebra.measures
    else:
        facts["m"] = fit.m_min
    if result.scores is not None:
        facts["scores"] = {str(count): _rounded(score) for count, score in result.scores.items()}
    colors = [hex_color(color) for color in result.palette]
    if settings.shared_palette:
        facts["palette"] = colors
    facts["clusters"] = [
        {"label": label, "color": colors[label], "center": list(map(_rounded, center)), "share": share}
        for label, (center, share) in enumerate(zip(result.centers, result.shares.tolist(), strict=True))
        if share
    ]
    return facts


def _rounded(value: float) -> float:
    return float(f"{value:.7g}")  # all that float32 kernels can vouch for


def _mask(method: str, label: int) -> str:
    return f"{method}_mask_{label}.png"


def _remove_extras(job: Job, methods: Iterable[str]) -> None:
    """Those of labels that are being replaced would pass for the new labels'."""
    for method in methods:
        if (job.folder / job.file_name(f"{method}.png")).exists():
            masks = (_mask(method, label) for label in range(MAX_LABELS))
            for part in (f"{method}_overlay.png", f"{method}_memberships.tif", *masks):
                if starts_with_marker(path := job.folder / job.file_name(part)):
                    path.unlink(missing_ok=True)


def _write_mask(result: Segmentation, label: int, path: Path) -> None:
    encoding.write_mask(path, result.labels == label)


def _write_overlay(result: Segmentation, path: Path) -> None:
    """Not `result.overlay`, which would stay in memory."""
    encoding.write_figure(path, draw_borders(basis_of(result).picture.for_display, result.labels))


def _write_triptych(picture: Picture, results: dict[str, Segmentation], path: Path) -> None:
    encoding.write_figure(path, np.asarray(draw_triptych(picture, list(results.values()))))


def _write_plots(result: Segmentation, space: str, path: Path) -> None:
    from segment.drawing.explain import draw_explanation, rendered

    encoding.write_figure(path, rendered(draw_explanation(result, space)))
