"""The paper's equations as compiled passes over blocks of points.

`points` is (blocks, features, BLOCK) and `weights` is (blocks, BLOCK), so each loop over `i` runs along
one short contiguous row, which LLVM vectorises for whatever processor it finds. A pass works on the chunks
`start` to `stop` and writes one row of results per chunk; rows are merged in order afterwards. A run does
many iterations on points that fill only one chunk, without coming back to Python.

| Equations | Where |
|---|---|
| 3, 4, 5, 6: memberships, centres and J | `steps.py`; `interpolation.py` for many clusters |
| 7, 8: relative distances and Q* | `hedged.py` |
| 10, 12, 13, 14: reliabilities, Q and tuning | `terms.py` |
"""

from segment.clustering.kernels.fixed import fcm_pass, fcm_run, merge_sums
from segment.clustering.kernels.hard import kmeans_pass, label_pass, spread_seeds
from segment.clustering.kernels.hedged import (
    finish_iteration,
    hamfcm_pass,
    hamfcm_run,
    membership_pass,
    range_pass,
    target_pass,
)
from segment.clustering.kernels.interpolation import nodes_for
from segment.clustering.kernels.layout import BLOCK, CHUNK, LOWEST, PULL, SCALE, aligned, scratch_for
from segment.clustering.kernels.terms import first_tuning, inverse_table

__all__ = [
    "BLOCK",
    "CHUNK",
    "LOWEST",
    "PULL",
    "SCALE",
    "aligned",
    "fcm_pass",
    "fcm_run",
    "finish_iteration",
    "first_tuning",
    "hamfcm_pass",
    "hamfcm_run",
    "inverse_table",
    "kmeans_pass",
    "label_pass",
    "membership_pass",
    "merge_sums",
    "nodes_for",
    "range_pass",
    "scratch_for",
    "spread_seeds",
    "target_pass",
]
