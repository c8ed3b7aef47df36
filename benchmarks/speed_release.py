"""This checkout beside an earlier one, in turns, so that the host cancels."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from benchmarks.measuring import SEGMENT, Command, print_table, run_process
from benchmarks.synthetic import SAMPLES, noisy_photo

_HERE = Path(__file__).parents[1]
_FIT = """
import sys, timeit, numpy as np, segment
from PIL import Image
method, clusters = getattr(segment, sys.argv[1]), int(sys.argv[2])
if sys.argv[3:]:
    points, options = np.asarray(Image.open(sys.argv[3]).resize((48, 48), 0), float).reshape(-1, 3), {}
else:
    codes = np.random.default_rng(0).choice(1 << 24, 262_144, replace=False)
    points = np.column_stack([codes >> 16, codes >> 8 & 255, codes & 255]).astype(float)
    options = {"n_init": 1, "max_iter": 20, "tol": 0}
call = lambda: method(points, clusters, **options).memberships
print(min(timeit.repeat(call, number=1, repeat=100 if sys.argv[3:] else 20 if clusters == 3 else 2)))
"""


def beside_earlier(scratch: Path, earlier: Path, photos: Path | None) -> None:
    trees = earlier.resolve(), _HERE
    large, rocket, out = noisy_photo(scratch, 12), SAMPLES / "rocket.jpg", ["-q", "-o", scratch / "out"]

    def fit(*arguments: object) -> list[float]:
        command = [sys.executable, "-P", "-c", _FIT, *map(str, arguments)]

        def seconds(tree: Path) -> float:
            return float(
                subprocess.check_output(
                    command, env=os.environ | {"PYTHONPATH": str(tree), "NUMBA_NUM_THREADS": "1"}
                )
            )

        return [
            min(column) for column in zip(*([seconds(tree) for tree in trees] for _ in range(3)), strict=True)
        ]

    def process(arguments: Command, repeats: int, *, is_first: bool = False) -> list[float]:
        def seconds(tree: Path) -> float:
            for folder in ("out", "cache"):
                shutil.rmtree(scratch / folder, ignore_errors=True)
            cache = {"NUMBA_CACHE_DIR": str(scratch / "cache")} if is_first else {}
            return run_process(
                [*SEGMENT, *arguments], PYTHONPATH=str(tree), PYTHONSAFEPATH="1", **cache
            ).seconds

        return [
            min(column)
            for column in zip(*([seconds(tree) for tree in trees] for _ in range(repeats)), strict=True)
        ]

    work = {
        **{f"`hamfcm`, 262,144 points, c = {c}, one core": lambda c=c: fit("hamfcm", c) for c in (3, 16, 64)},
        "`fcm`, the same, c = 3": lambda: fit("fcm", 3),
        "The default fit: 2,304 points, ten starts, one core": lambda: fit(
            "hamfcm", 3, SAMPLES / "coffee.png"
        ),
        "`-c 255` on one photograph": lambda: process([rocket, "-c", 255, *out], 3),
        "A 12 MP photograph": lambda: process([large, *out], 9),
        "`--regions auto` on it": lambda: process([large, "--regions", "auto", *out], 5),
        "`segment --help`": lambda: process(["--help"], 15),
        "The first run ever, with its compiling": lambda: process([rocket, *out], 3, is_first=True),
    }
    if photos:
        work[f"A folder of {len(list(photos.glob('*.jpg')))} photographs"] = lambda: process(
            [photos, *out], 4
        )

    def row(name: str) -> list[str]:
        then, now = work[name]()
        return [
            name,
            *(
                f"{1000 * seconds:,.1f} ms" if seconds < 0.1 else f"{seconds:.2f} s"
                for seconds in (then, now)
            ),
            f"{then / now:.2f}×",
        ]

    print_table("Beside the earlier version", ["Work", "Then", "Now", "Faster by"], map(row, work))
