"""What the page says about a result, as HTML."""

from segment.clustering.fit import Fit, HAmFCMFit
from segment.lab.markup import safe
from segment.pipeline.result import Segmentation, basis_of
from segment.reading.palettes import hex_color
from segment.runtime.text import percent


def legend(result: Segmentation) -> str:
    """A chip for each label: its number, colour, name, share and any area."""
    chips = []
    for label, shown in enumerate(basis_of(result).display_palette):
        name = result.names[label] if result.names else hex_color(result.palette[label])
        area = "" if result.areas is None else f", {result.areas[label]:,.6g} {result.unit}²"
        size = safe(percent(result.shares[label]) + area)
        swatch = f'<i style="background:{hex_color(shown)}"></i>'
        chips.append(f'<span class="chip"><b>{label}</b>{swatch}{safe(name)} <small>{size}</small></span>')
    return f'<div class="legend">{"".join(chips)}</div>'


def measures(fit: Fit) -> str:
    """HAmFCM's tuned measures, with what they are. Other methods have none."""
    if not isinstance(fit, HAmFCMFit):
        return ""
    values = ", ".join(f"{word} {measure:.4f}" for word, measure in fit.algebra.measures.items())
    meaning = "HAmFCM describes an exponent in words, such as “very small”. Each word's share, after tuning"
    return f"<details><summary>Fuzziness measures</summary>{meaning}: {values}.</details>"
