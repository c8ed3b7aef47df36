"""Colour error beside pngquant, on photographs: python -m benchmarks.palettes BSDS_FOLDER"""

import argparse
import io
import math
import subprocess
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image

from benchmarks import bsds
from benchmarks.measuring import difference, print_table
from segment import read_image, segment_image
from segment.runtime.arrays import Array

PNGQUANT = ["pngquant", "--nofs", "--speed", "1"]
VARIANTS = {"HAmFCM": {}, "FCM": {"method": "fcm"}, "HAmFCM, `--resample area`": {"resample": "area"}}


def pngquant_psnr(image: Array, clusters: int) -> float:
    source = io.BytesIO()
    Image.fromarray(image).save(source, "PNG", compress_level=1)
    result = subprocess.check_output([*PNGQUANT, str(clusters), "-"], input=source.getvalue())
    error = np.asarray(Image.open(io.BytesIO(result)).convert("RGB")) - image.astype(float)
    return 10 * math.log10(255**2 / (error**2).mean())


def measure(clusters: int, path: Path) -> list[float]:
    image = read_image(path)
    ours = [segment_image(image, clusters, **options).psnr for options in VARIANTS.values()]
    return [pngquant_psnr(image, clusters), *ours]


def beside_pngquant(paths: Sequence[Path]) -> None:
    def row(clusters: int) -> list[object]:
        peer, *ours = np.transpose(bsds.for_each(partial(measure, clusters), paths))
        return [clusters, f"{peer.mean():.2f}", *(difference(one - peer, digits=2) for one in ours)]

    title = f"Mean PSNR in dB over {len(paths)} photographs, and ours less pngquant's, ± two standard errors"
    print_table(title, ["c", "pngquant", *VARIANTS], map(row, (8, 16, 64)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    beside_pngquant(bsds.photo_paths(parser.parse_args().folder, "val"))
