"""HAmFCM in plain float64 NumPy, line by line from the equations. It shares no code with the package."""

from types import SimpleNamespace

import numpy as np

HEDGES = ("less", "possibly", "more", "very")
START = {"small": 0.5, "big": 0.5} | dict.fromkeys(HEDGES, 0.25)


def terms(measures):
    """Each term's words, with its value and its fuzziness."""
    found = {}

    def visit(words, left, width, sign):
        up = -sign if words[0] == "possibly" else sign
        order = HEDGES[::up]
        found[words] = left + width * (measures[order[0]] + measures[order[1]]), width
        for hedge in order if len(words) < 4 else ():
            visit((hedge, *words), left, width * measures[hedge], up if hedge in ("more", "very") else -up)
            left += width * measures[hedge]

    visit(("small",), 0, measures["small"], -1)
    visit(("big",), measures["small"], measures["big"], 1)
    return found


def distances(points, centers):
    return np.linalg.norm(points[:, None] - centers, axis=2)


def memberships(d, exponents):
    with np.errstate(all="ignore"):
        u = 1 / ((d[:, :, None] / d[:, None, :]) ** (2 / (exponents[:, :, None] - 1))).sum(axis=2)
    on_center = (d == 0).any(axis=1)
    u[on_center] = d[on_center] == 0
    return u


def targets(d, bounds=None):
    t = d / d.sum(axis=1, keepdims=True)
    low, high = bounds or (t.min(), t.max())
    return ((t - low) / (high - low)).clip(0, 1), (low, high)


def hamfcm(points, centers, m_min, m_max, iterations, weights=None):
    w = (np.ones(len(points)) if weights is None else weights)[:, None]
    q = np.zeros((len(points), len(centers)))
    measures = previous = START
    tuning, objectives = True, []
    for _ in range(iterations):
        table = terms(measures)
        values, fuzziness = np.array(list(table.values())).T
        d = distances(points, centers)
        wanted, _ = targets(d)
        nearest = np.abs(wanted[..., None] - values).argmin(axis=2)
        q += fuzziness[nearest] * (wanted - q)
        exponents = m_min + q * (m_max - m_min)
        pull = w * memberships(d, exponents) ** exponents
        objectives.append((pull * d**2).sum())
        if tuning and len(objectives) > 1 and objectives[-1] > objectives[-2]:
            measures, tuning = previous, False
        if tuning:
            errors = w * np.abs(values[nearest] - wanted) / (w.sum() * len(centers))
            uses = {word: np.array([words.count(word) for words in table]) for word in START}
            grown = {word: measures[word] + (errors * uses[word][nearest]).sum() for word in START}
            previous, measures = measures, {}
            for group in (("small", "big"), HEDGES):
                measures |= {word: grown[word] / sum(grown[one] for one in group) for word in group}
        centers = pull.T @ points / pull.sum(axis=0)[:, None]

    d = distances(points, centers)
    final_targets, bounds = targets(d)

    def normalised(d, exponents):
        u = memberships(d, exponents)
        return u / u.sum(axis=1, keepdims=True)

    def predict_memberships(new_points):
        d = distances(new_points, centers)
        progress = (w * q).sum() / (w * final_targets).sum()
        return normalised(d, m_min + progress * targets(d, bounds)[0] * (m_max - m_min))

    return SimpleNamespace(
        centers=centers,
        memberships=normalised(d, exponents),
        exponents=exponents,
        measures=measures,
        objectives=objectives,
        tuning=tuning,
        predict_memberships=predict_memberships,
    )
