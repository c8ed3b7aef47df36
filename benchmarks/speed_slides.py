"""Streaming, on slides of repeated JPEG tiles, beside only decoding those tiles."""

import sys
from pathlib import Path

from benchmarks.measuring import RIVALS, SEGMENT, print_table, run_process
from benchmarks.synthetic import SAMPLES, repeated_slide
from segment import read_image

TISSUE = SAMPLES.parent / "examples" / "tissue"


def slides(scratch: Path) -> None:
    tile = read_image(TISSUE / "colon.jpg")[200:456, 200:456]

    def row(gigapixels: int, options: list[str]) -> list[object]:
        slide = repeated_slide(scratch / "slide.tif", round((gigapixels * 1e9) ** 0.5), tile, "jpeg")
        floor = run_process([sys.executable, RIVALS, "decode_tiles", slide]).seconds
        cost = run_process([*SEGMENT, slide, "-o", scratch / "slide", *options])
        words = " ".join(options)
        return [
            gigapixels,
            f"`{words}`",
            f"{cost.seconds:.1f} s",
            f"{cost.seconds / floor:.1f}×",
            f"{cost.megabytes:.0f} MB",
        ]

    one = ["--method", "hamfcm"]
    row(1, one)  # compiles
    cases = [
        (1, one),
        (10, one),
        (1, ["--method", "both"]),
        (1, [*one, "--space", "lab"]),
    ]
    header = ["Gigapixels", "Options", "Time", "Over decoding alone", "Peak memory"]
    print_table("Slides", header, (row(*case) for case in cases))
