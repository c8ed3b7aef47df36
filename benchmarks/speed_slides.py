"""Streaming, on slides of repeated JPEG tiles, beside only decoding those tiles."""

import sys
from pathlib import Path

import numpy as np

from benchmarks.measuring import RIVALS, SEGMENT, Cost, print_table, run_process
from benchmarks.synthetic import SAMPLES, repeated_slide
from segment import read_image

TISSUE = SAMPLES.parent / "examples" / "tissue"
NAMES = "stain=orange,nucleus=blue,other=lime"
SIDE = 17_408  # just too large to be held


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


def taught_slides(scratch: Path, earlier: Path | None) -> None:
    tile, here = read_image(TISSUE / "colon.jpg")[200:456, 200:456], SAMPLES.parent
    glass = np.random.default_rng(0).normal((238, 237, 236), 2, tile.shape).round().astype(np.uint8)

    def run(tree: Path, *arguments: object) -> Cost:
        command = [*SEGMENT, *arguments, "--method", "hamfcm", "-o", scratch / f"taught-{tree == here}"]
        return run_process(command, PYTHONPATH=str(tree.resolve()), PYTHONSAFEPATH="1")

    def row(name: str, blank: np.ndarray | None, *options: str) -> list[str]:
        slide = repeated_slide(scratch / "slide.tif", SIDE, tile, "jpeg", blank)
        floor = run_process([sys.executable, RIVALS, "decode_tiles", slide]).seconds
        turns = [
            [
                run(tree, slide, "--model", scratch / f"taught-{tree == here}" / "model.json", *options)
                for tree in trees[: 1 if options else 2]
            ]
            for _ in range(1 if options else 2)
        ]
        now, *then = (min(own, key=lambda cost: cost.seconds) for own in zip(*turns, strict=True))
        faster = f"{then[0].seconds / now.seconds:.1f}×" if then else ""
        return [
            name,
            f"{now.seconds:.1f} s",
            f"{now.seconds / floor:.0f}×",
            faster,
            f"{now.megabytes:.0f} MB",
        ]

    counting = "--count", "nucleus", "--zones", "8x12", "--save", "objects,instances"
    for tree in (trees := [here, *filter(None, [earlier])]):  # each teaches its own model, and compiles
        run(tree, TISSUE, "--examples", TISSUE, "--names", NAMES, *(counting if tree == here else ()))
    cases = [
        ("Tissue throughout", None),
        ("Two thirds glass", glass),
        (f"Tissue, with `{' '.join(counting)}`", None, *counting),
    ]
    header = [
        "303 megapixels",
        "Time",
        "Over decoding alone",
        "Faster than the earlier version",
        "Peak memory",
    ]
    print_table("Taught classes on slides", header, (row(*case) for case in cases))
