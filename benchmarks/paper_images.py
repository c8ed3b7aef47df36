"""Rerun the paper's image experiment on our samples: 48×48, 10 starts, FCM at the best of six exponents."""

import argparse
import json
import subprocess
from pathlib import Path

from benchmarks.measuring import SEGMENT, print_table
from benchmarks.synthetic import SAMPLES

CLUSTERS = {"chelsea.png": 2, "coffee.png": 3, "rocket.jpg": 4}


def row(name: str, output: Path) -> list[object]:
    options = ["-c", str(CLUSTERS[name]), "--grid", "--fcm-m", "2,4,10,15,20,40", "--json", "-o", output]
    results = json.loads(subprocess.check_output([*SEGMENT, SAMPLES / name, *options]))["results"]
    figures = [[f"{one['psnr']:.2f} dB", one["n_iter"]] for one in (results["hamfcm"], results["fcm"])]
    return [name, CLUSTERS[name], *figures[0], *figures[1], f"{results['fcm']['m']:g}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default=Path("outputs/paper"))
    output = parser.parse_args().output
    header = ["Image", "c", "HAmFCM: PSNR", "Iterations", "FCM: PSNR", "Iterations", "Best m"]
    print_table("On the grid", header, (row(name, output) for name in CLUSTERS))
    print(f"\nThe triptychs are in {output}")


if __name__ == "__main__":
    main()
