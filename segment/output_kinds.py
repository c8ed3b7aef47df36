"""The kinds of file that an image can give. A new kind is a writer in `outputs/` and a line here."""

from typing import NamedTuple

MARKER = "hamfcm-segment"  # in the header of every file that we write and that has room for it


class Kind(NamedTuple):
    """One kind of file.

    The ending says how many there are, and what the writer gets after the path: with `{label}`, a result
    and a label; with `{method}` alone, a result; with neither, the input picture and all the results.
    """

    key: str  # in the report
    ending: str  # of the name, after the stem
    writer: str  # a module of `outputs/` and a function, imported when first needed
    marker: str = MARKER  # what such a file of ours has in its first kilobyte

    @property
    def is_per_method(self) -> bool:
        return "{method}" in self.ending

    @property
    def is_per_label(self) -> bool:
        return "{label}" in self.ending


LABELS = Kind("file", "{method}.png", "images.write_labels")
TRIPTYCH = Kind("triptych", "triptych.png", "figures.write_triptych")

# By the name that `--save` takes.
EXTRAS = {
    "masks": Kind("masks", "{method}_mask_{label}.png", "images.write_mask"),
    "memberships": Kind("memberships", "{method}_memberships.tif", "images.write_memberships"),
    "overlay": Kind("overlay", "{method}_overlay.png", "figures.write_overlay"),
    "explain": Kind("explain", "explain.png", "figures.write_plots"),
}

KINDS = (LABELS, TRIPTYCH, *EXTRAS.values())
