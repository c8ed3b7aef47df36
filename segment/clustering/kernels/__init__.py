"""The paper's equations as compiled passes over blocks of points.

`points` is (blocks, features, BLOCK) and `weights` is (blocks, BLOCK). A loop over `i` walks along a block in
steps, and each value in it is `Lanes`: one number for each point of that step. A pass works on the chunks
`start` to `stop` and writes one row of results per chunk; rows are merged in order afterwards. A run does
many iterations on points that fill only one chunk, without coming back to Python.

| Equations | Where |
|---|---|
| One iteration, step by step | `hamfcm.py` for HAmFCM; `fcm.py` for FCM, with its equation 3 |
| 7: relative distances | `equations.py` |
| 8, 10, 12, 13, 14: Q*, reliabilities, Q and tuning | `terms.py` |
| 4: memberships | `equations.py`; `interpolation.py` for many clusters |
| 5, 6: centres and J | `equations.py` |
"""

from segment.clustering.kernels.equations import merge_sums
from segment.clustering.kernels.fcm import fcm_pass, fcm_run
from segment.clustering.kernels.hamfcm import (
    finish_iteration,
    hamfcm_pass,
    hamfcm_run,
    membership_pass,
    range_pass,
    target_pass,
)
from segment.clustering.kernels.interpolation import windows_for
from segment.clustering.kernels.kmeans import kmeans_pass, label_pass, spread_seeds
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
    "range_pass",
    "scratch_for",
    "spread_seeds",
    "target_pass",
    "windows_for",
]
