"""The table of classes."""

from pathlib import Path

import pandas as pd

from tests.helpers import picture, save


def test_the_table_of_classes_covers_the_folder(cli):
    save("in/a.png"), save("in/b.png", picture(1))
    cli("in", "--pixel-size", "0.5mm")
    cli(save("c.png"), "--method", "fcm")
    table = pd.read_csv("outputs/classes.csv")
    assert " ".join(table.columns) == "input method label name color pixels share area unit count"
    assert table.groupby(["input", "method"]).pixels.sum().tolist() == [2400] * 5
    scaled = table[table.input != "c.png"]
    assert (scaled.area == scaled.pixels / 4).all() and set(scaled.unit) == {"mm"}
    assert table[table.input == "c.png"].area.isna().all()


def test_a_shared_label_with_no_pixels_has_a_row_of_zeros(cli):
    save("in/a.png"), save("in/b.png", picture()[20:])
    cli("in", "--shared-palette", "--method", "fcm")
    assert pd.read_csv("outputs/classes.csv").pixels.tolist() == [390, 810, 1200, 0, 600, 600]


def test_an_edited_table_of_classes_is_kept(cli):
    save("in/a.png"), cli("in")
    (table := Path("outputs/classes.csv")).write_bytes(edited := table.read_bytes() + b"mine")
    cli("in")
    assert table.read_bytes() == edited and len(pd.read_csv("outputs/classes_2.csv")) == 6
