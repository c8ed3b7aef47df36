"""Judging how many clusters the points have."""

import numpy as np

from segment.runtime.arrays import Array

# The published index divides by c itself. Then a smooth range of greys scores higher with every cluster.
_CLUSTER_CHARGE = 1.2


def pbm_index(points: Array, weights: Array, centers: Array) -> float:
    """The index of Pakhira, Bandyopadhyay and Maulik, with each point in its nearest cluster.

    It rewards tight clusters and far-apart centres, and charges for each cluster. Higher is better.
    """
    spread = np.average(np.linalg.norm(points - np.average(points, 0, weights), axis=1), weights=weights)
    nearest = np.min([np.linalg.norm(points - center, axis=1) for center in centers], axis=0)
    # The floor keeps a perfect fit finite, and stops the search from chasing the last few blends.
    error = np.average(nearest, weights=weights) + spread / 100
    widest = np.linalg.norm(centers[:, None] - centers, axis=2).max()
    return float((spread / error * widest / len(centers) ** _CLUSTER_CHARGE) ** 2) if spread else 0.0
