"""The figures that the page shows, as HTML."""

from collections.abc import Iterable
from html import escape

from segment.clustering.fit import Fit, HAmFCMFit
from segment.drawing.triptych import result_caption
from segment.imaging.color import hex_color
from segment.lab.table_trial import TableTrial
from segment.pipeline.result import Segmentation
from segment.runtime.text import percent
from segment.settings import METHOD_NAMES


def messages(kind: str, texts: Iterable[str]) -> str:
    return "".join(f'<p class="{kind}" role="alert">{kind.title()}: {escape(text)}</p>' for text in texts)


def image_figures(result: Segmentation) -> str:
    chips = " ".join(
        f'<span class="chip"><i style="background:{color}"></i>{color} {escape(percent(share))}</span>'
        for color, share in zip(map(hex_color, result.palette), result.shares, strict=True)
    )
    return f"<p>{chips}</p><p>{result_caption(result)}</p><p>{_measures(result.fit)}</p>"


def table_figures(trial: TableTrial) -> str:
    rows = "".join(
        f"<tr><th>{METHOD_NAMES[method]}<td>{trial.accuracies[method]:.2%}<td>{fit.n_iter}"
        f"<td>{1000 * trial.seconds[method]:.1f} ms<td>{_measures(fit)}"
        for method, fit in trial.fits.items()
    )
    return f"<table><tr><th>Method<th>Accuracy<th>Iterations<th>Time, all runs<th>Measures{rows}</table>"


def _measures(fit: Fit) -> str:
    measures = fit.algebra.measures if isinstance(fit, HAmFCMFit) else {}
    return ", ".join(f"{word} {measure:.4f}" for word, measure in measures.items())
