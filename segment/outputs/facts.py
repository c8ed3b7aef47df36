"""What the report says about one method's result."""

from typing import Any

from segment.clustering.fit import HAmFCMFit
from segment.imaging.color import hex_color
from segment.pipeline.result import Segmentation
from segment.settings import Settings


def describe(result: Segmentation, settings: Settings) -> dict[str, Any]:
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
