"""What the report says about one method's result."""

from typing import Any

from segment.clustering.fit import HAmFCMFit
from segment.measuring.areas import Ruler
from segment.pipeline.result import Segmentation, extents_of
from segment.reading.palettes import hex_color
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
    if settings.shared_palette or settings.examples or settings.model or settings.colors or result.names:
        facts["palette"] = [hex_color(color) for color in result.palette]
    if result.names:
        facts["names"] = list(result.names)
    facts["clusters"] = [_cluster(result, label) for label, share in enumerate(result.shares) if share]
    return facts


def describe_scale(ruler: Ruler) -> dict[str, Any]:
    """The report's keys about the image's scale, as far as it is known."""
    size = ruler.typical_pixel_size
    return {"pixel_size": size._asdict()} if size else {}


def _cluster(result: Segmentation, label: int) -> dict[str, Any]:
    pixels, areas, _ = extents_of(result)
    return {
        "label": label,
        **({"name": result.names[label]} if result.names else {}),
        "color": hex_color(result.palette[label]),
        "center": list(map(_rounded, result.centers[label])),
        "share": float(result.shares[label]),
        "pixels": int(pixels[label]),
        **({} if areas is None else {"area": float(f"{areas[label]:.12g}")}),
    }


def _rounded(value: float) -> float:
    return float(f"{value:.7g}")  # all that float32 kernels can vouch for
