"""The command, as whole processes."""

import io
import os
import sys
import time
import zlib
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from PIL import Image

from benchmarks.measuring import RIVALS, SEGMENT, print_table, run_process, time_processes
from benchmarks.palettes import PNGQUANT
from benchmarks.synthetic import SAMPLES, noisy_photo
from segment.outputs.png import write_png
from segment.runtime.machine import available_cores


def start_up(scratch: Path) -> None:
    small = [*SEGMENT, SAMPLES / "rocket.jpg", "-o", scratch / "out"]
    plain = [*SEGMENT, noisy_photo(scratch, 0.15), "-o", scratch / "out"]
    floors = {
        "python": [sys.executable, "-c", "pass"],
        "numba": [sys.executable, RIVALS, "one_cached_kernel"],
    }
    costs = time_processes({"help": [*SEGMENT, "--help"], "small": small, "plain": plain, **floors}, 11)
    first = run_process([*small, "-q"], NUMBA_CACHE_DIR=str(scratch / "empty cache")).seconds

    def row(work: str, name: str, floor: str, floor_name: str) -> list[str]:
        ours, theirs = costs[name].seconds, costs[floor].seconds
        return [work, f"{ours:.2f} s", f"{floor_name}: {theirs:.2f} s", f"{ours / theirs:.2f}×"]

    print_table(
        "Start-up",
        ["Work", "Time", "Floor", "Over the floor"],
        [
            row("`segment --help`", "help", "python", "Python alone"),
            row("A 0.15 MP JPEG", "plain", "numba", "numba and one cached kernel"),
            row("`rocket.jpg`, 0.27 MP with a colour profile", "small", "numba", "the same"),
            ["The first run ever", f"{first:.1f} s", "", ""],
        ],
    )


def large_photo(scratch: Path) -> None:
    photo = noisy_photo(scratch, 12)
    ours = [*SEGMENT, photo, "-c", 3, "-o", scratch / "out"]
    rivals = {
        "`cv2.kmeans` on every pixel, one PNG": "opencv_every_pixel",
        "`cv2.kmeans` on 48×48, all pixels labelled, one PNG": "opencv_grid",
        "`KMeans` on 48×48, all pixels labelled, one PNG": "sklearn_grid",
    }
    costs = time_processes(
        {
            name: [sys.executable, RIVALS, script, photo, scratch / "rival.png"]
            for name, script in rivals.items()
        }
        | {"`segment`, all default outputs": ours}
        | {
            f"`segment {options}`": [*ours, *options.split()]
            for options in ("--size full", "--size 2000", "--smooth", "--regions auto")
        },
        repeats=6,
    )
    reference = next(iter(costs.values())).seconds
    print_table(
        "A noisy 12 MP JPEG, c = 3",
        ["Process", "Time", "Speed, against the first row", "Peak memory"],
        (
            [name, f"{cost.seconds:.2f} s", f"{reference / cost.seconds:.2f}×", f"{cost.megabytes:.0f} MB"]
            for name, cost in costs.items()
        ),
    )


def beside_pngquant(scratch: Path) -> None:
    def row(clusters: int) -> list[object]:
        source = SAMPLES / "coffee.png"
        ours = [*SEGMENT, source, "-c", clusters, "-o", scratch / "out"]
        costs = time_processes(
            {"ours": ours, "peer": [*PNGQUANT, clusters, "-f", "-o", scratch / "peer.png", source]}
        )
        ours, peer = costs["ours"].seconds, costs["peer"].seconds
        return [clusters, f"{ours:.2f} s", f"{peer:.2f} s", f"{peer / ours:.2f}×"]

    print_table(
        "coffee.png, as whole processes",
        ["c", "`segment`", "pngquant", "Its time over ours"],
        map(row, (8, 64, 255)),
    )


def batch(scratch: Path, photos: Path) -> None:
    output, cores = scratch / "batch", available_cores()
    sources = sorted(photos.rglob("*.jpg"))
    whole = [*SEGMENT, photos, "-r", "-o", output]
    costs = time_processes({"batch": whole, "start": [*SEGMENT, sources[0], "-o", scratch / "out"]}, 3)
    stems = [output / source.relative_to(photos).with_suffix("") for source in sources]
    with ProcessPoolExecutor(cores) as pool:
        floors = (
            np.min([np.sum(list(pool.map(_codec_seconds, sources, stems)), 0) for _ in range(3)], 0) / cores
        )
    ours, start = costs["batch"].seconds, costs["start"].seconds
    print_table(
        f"{len(sources)} photographs on {cores} cores take {ours:.1f} s, of which start-up is {start:.1f} s",
        [
            "Floor: only decoding them, and encoding the same images",
            "Time",
            "The rest of our time, over that",
        ],
        (
            [name, f"{floor:.1f} s", f"{(ours - start) / floor:.2f}×"]
            for name, floor in zip(
                ["with Pillow at its fastest level", "with our encoders"], floors, strict=True
            )
        ),
    )


def _codec_seconds(source: Path, stem: Path) -> tuple[float, float]:
    *labels, triptych = (Image.open(f"{stem}_{part}.png").copy() for part in ("hamfcm", "fcm", "triptych"))
    marks = [time.perf_counter()]
    np.asarray(Image.open(source))
    marks.append(time.perf_counter())
    for image in labels:
        image.save(io.BytesIO(), "PNG", bits=8, compress_type=zlib.Z_RLE)
    triptych.save(io.BytesIO(), "PNG", compress_level=1)
    marks.append(time.perf_counter())
    for image in labels:
        write_png(Path(os.devnull), np.asarray(image), np.uint8(image.getpalette()), None)
    write_png(Path(os.devnull), np.asarray(triptych))
    common, pillow, ours = np.diff([*marks, time.perf_counter()])
    return common + pillow, common + ours
