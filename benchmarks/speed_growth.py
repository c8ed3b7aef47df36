"""How time and memory grow with pixels, with c, and with the number of images."""

import time
from contextlib import suppress
from pathlib import Path

import psutil
from PIL import Image

from benchmarks.measuring import SEGMENT, print_table, run_process
from benchmarks.synthetic import noisy_photo


def with_pixels(scratch: Path) -> None:
    def row(megapixels: int, options: str) -> list[object]:
        cost = run_process(
            [*SEGMENT, noisy_photo(scratch, megapixels), "-o", scratch / "out", *options.split()]
        )
        return [
            megapixels,
            f"`{options}`",
            f"{cost.seconds:.1f} s",
            f"{cost.megabytes:.0f} MB",
            f"{cost.megabytes / megapixels:.1f}",
        ]

    cases = [(megapixels, "-c 3") for megapixels in (1, 12, 120, 200)]
    cases += [(12, f"-c {clusters}") for clusters in (8, 16, 64)]
    cases += [(12, "-c 8 --size full"), (120, "-c 3 --size full"), (120, "--examples examples/tissue")]
    header = ["Megapixels", "Options", "Time", "Peak memory", "Bytes per pixel"]
    print_table("One noisy JPEG", header, (row(*case) for case in cases))


def with_images(scratch: Path) -> None:
    def row(count: int) -> list[object]:
        folder = scratch / str(count)
        folder.mkdir()
        with Image.open(noisy_photo(scratch, 1)) as photo:
            for number in range(count):
                x, y = number % 100 * 8, number // 100 * 8
                photo.crop((x, y, x + 32, y + 32)).save(folder / f"{number}.png")
        start, own, total = time.perf_counter(), 0, 0
        run = psutil.Popen([*SEGMENT, folder, "-q", "--runs", "1", "-o", scratch / f"{count} results"])
        while run.poll() is None:
            with suppress(psutil.NoSuchProcess):
                sizes = [process.memory_info().rss for process in (run, *run.children())]
                own, total = max(own, sizes[0]), max(total, sum(sizes))
            time.sleep(0.05)
        assert run.returncode == 0
        return [
            f"{count:,}",
            f"{time.perf_counter() - start:.0f} s",
            f"{own / 1e6:.0f} MB",
            f"{total / 1e6:.0f} MB",
        ]

    header = ["Images", "Time", "Peak of the main process", "Peak with its workers"]
    print_table("A folder of 32×32 images, with `--runs 1`", header, map(row, (1000, 10_000)))
