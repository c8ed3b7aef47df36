"""Draw docs/modes.jpg: each mode on each sample."""

import numpy as np
from matplotlib.figure import Figure

from benchmarks.synthetic import SAMPLES
from segment import read_image, segment_image


def main() -> None:
    figure = Figure((15, 6.4), layout="constrained")
    rows = figure.subplots(3, 5)
    for row, name in zip(rows, ("coffee.png", "chelsea.png", "rocket.jpg"), strict=True):
        image = read_image(SAMPLES / name)
        panels: dict[str, np.ndarray] = {
            "-c 4": segment_image(image, 4).image,
            "-c 4 --space lab": segment_image(image, 4, space="lab").image,
            "-c auto": segment_image(image, "auto").image,
            "-c 4 --smooth": segment_image(image, 4, smooth=True).image,
            "--regions auto --save overlay": segment_image(image, regions="auto").overlay,
        }
        for axes, (title, panel) in zip(row, panels.items(), strict=True):
            axes.imshow(panel)
            axes.set_axis_off()
            if axes.get_subplotspec().is_first_row():
                axes.set_title(title, family="monospace")
    figure.savefig(SAMPLES.parent / "docs" / "modes.jpg", dpi=130, pil_kwargs={"quality": 85})


if __name__ == "__main__":
    main()
