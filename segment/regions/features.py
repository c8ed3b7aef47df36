"""The features by which the border between two regions is judged."""

import numpy as np

from segment.regions.filters import norm
from segment.regions.graph import Graph, totals_around
from segment.regions.rows import distances
from segment.runtime.arrays import Array


def border_features(graph: Graph) -> dict[str, Array]:
    """Describe each border, its two regions and their differences.

    Most features are logarithms, with an offset below which differences are taken for noise.
    """
    areas, means, features = graph.surfaces.sizes, graph.surfaces.means(), graph.borders.means()
    a, b = graph.pairs.T
    small, large = np.where(areas[a] <= areas[b], [a, b], [b, a])
    for name, trait in _region_traits(graph, means, features["edge"]).items():
        features[f"smaller's {name}"], features[f"larger's {name}"] = trait.take(small), trait.take(large)

    histograms = graph.histograms
    roots = np.sqrt(histograms.values / histograms.values[:, :1])
    hellinger = distances(roots, graph.pairs, np.array(list(histograms.starts.values())))
    features |= zip((f"unlike {name}" for name in histograms.starts), np.log(0.08 + hellinger), strict=True)

    change = {name: mean.take(large) - mean.take(small) for name, mean in means.items()}
    distance = 0.01 + norm(change["y"], change["x"])
    lighter, below = np.tanh(change["lightness"] / 20), change["y"] / distance
    return features | {
        "size": np.log(areas[a] * areas[b] / (areas[a] + areas[b])),
        "length": np.log(graph.borders.sizes),
        "distance": np.log(distance),
        "stacked": abs(below),
        "lightness change": np.log(2 + abs(change["lightness"])),
        "chroma change": np.log(1 + norm(change["a"], change["b"])),
        "grain change": np.log(0.1 + abs(change["grain"])),
        "turn": np.log(0.1 + norm(change["cosine"], change["sine"])),
        "shade": lighter * np.tanh(change["b"] / 8),  # shadows are darker and bluer at once
        "lighter below": lighter * below,
        "grainier below": np.tanh(change["grain"]) * below,
    }


def _region_traits(graph: Graph, means: dict[str, Array], edges: Array) -> dict[str, Array]:
    areas, lengths = graph.surfaces.sizes, graph.borders.sizes
    inner = totals_around(graph.pairs, lengths, len(graph)) + 1e-6
    framed = means["frame"] * areas
    spread = (means["squared radius"] - means["y"] ** 2 - means["x"] ** 2).clip(0)
    return {
        "area": np.log(areas),
        "elongation": np.log(0.1 + spread / areas),
        "frame": np.sqrt(framed / (framed + inner)),
        "outline": totals_around(graph.pairs, lengths * edges, len(graph)) / inner,
        "relief": means["relief"],
        "lightness": means["lightness"] / 100,
        "contrast": np.log(2 + np.sqrt((means["squared lightness"] - means["lightness"] ** 2).clip(0))),
        "chroma": np.log(3 + norm(means["a"], means["b"])),
    }
