import csv
from pathlib import Path

import pytest

from segment import teach
from tests.helpers import NAMES, layer, save, scene, table

COLORS = ("--colors", "6e553c,468c3c,bea032", "--names", "soil=6e553c,leaf=468c3c,spot=bea032")


@pytest.fixture(scope="session")
def taught():
    return teach([(scene()[0], layer())], NAMES, method="hamfcm")


@pytest.fixture
def segment(cli, taught):
    """The command by one method, in a folder with three images, their masks, an example and its model."""
    for seed in 1, 2, 3:
        save(f"in/{seed}.png", scene(seed)[0]), save(f"masks/{seed}.png", scene(seed)[1].astype("u1"))
    save("marked/a.png", scene()[0]), save("marked/a_strokes.png", layer()), taught.save("m.json")
    return lambda *arguments, **options: cli(*arguments, "--method", "hamfcm", "-j", 1, **options)


def answer(questions, path, count=None):
    """Fill in the first so many questions rightly."""
    rows = table(questions)
    for row in rows[:count]:
        row["name"] = list(NAMES)[scene(int(Path(row["input"]).stem))[1][int(row["y"]), int(row["x"])]]
    with Path(path).open("w", newline="") as file:
        csv.writer(file).writerows([rows[0], *(row.values() for row in rows)])
    return path
