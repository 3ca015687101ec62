"""Slow, obvious versions of the methods, from their formulas. Nothing here comes from ppbatch."""

import itertools

import numpy as np
from scipy import optimize, stats

CONSTANTS = {
    "benard": 0.3, "mean": 0, "beard": 0.31, "one_third": 1 / 3, "blom": 0.375, "cunnane": 0.4,
    "gringorten": 0.44, "hazen": 0.5, "larsen": 0.567, "modal": 1,
}  # fmt: skip
POSITIONS = [*CONSTANTS, "kaplan_meier", "lower", "filliben", "exact", "gumbel"]

LINEAR = {
    "normal": "norm", "logistic": "logistic", "laplace": "laplace", "cauchy": "cauchy", "uniform": "uniform",
    "exponential": "expon", "gumbel_max": "gumbel_r", "gumbel_min": "gumbel_l", "rayleigh": "rayleigh",
    "halfnormal": "halfnorm",
}  # fmt: skip
# The SciPy family, and the one whose quantiles the logarithms are plotted on.
LOG_PAPER = {
    "lognormal": ("lognorm", "norm"),
    "weibull": ("weibull_min", "gumbel_l"),
    "loglogistic": ("fisk", "logistic"),
    "frechet": ("invweibull", "gumbel_r"),
    "pareto": ("pareto", "expon"),
}
SEARCHED = {
    "weibull3": ("weibull_min", 0.1, 50),
    "lognormal3": ("lognorm", 0.01, 4),
    "gamma": ("gamma", 0.05, 500),
    "gev": ("genextreme", -1, 1),
    "genpareto": ("genpareto", -1, 1),
    "pearson3": ("pearson3", -4, 4),
    "logpearson3": ("pearson3", -4, 4),
    "t": ("t", 1, 200),
    "tukeylambda": ("tukeylambda", -2, 2),
}
WITHOUT_SEARCH = [*LINEAR, "exponential1", *LOG_PAPER]


def position(name, i, n):
    if name in CONSTANTS:
        return (i - CONSTANTS[name]) / (n + 1 - 2 * CONSTANTS[name])
    if name == "filliben":
        return {1: 1 - 0.5 ** (1 / n), n: 0.5 ** (1 / n)}.get(i, (i - 0.3175) / (n + 0.365))
    if name == "exact":
        return stats.beta.median(i, n - i + 1)
    if name == "gumbel":
        low = optimize.brentq(
            lambda f: (n - 1) * f * -np.log(f) / (1 - f) + np.log(f) + 1, 1e-12, 1 / np.e, xtol=1e-16
        )
        return low + (np.exp(-1 / n) - low) * (i - 1) / (n - 1)
    return {"kaplan_meier": i / n, "lower": (i - 1) / n}[name]


def johnson(values, censored):
    """Pairs of value and adjusted rank."""
    n, rank, ranked = len(values), 0, []
    for seen, (value, is_censored) in enumerate(sorted(zip(values, censored, strict=True))):
        if not is_censored:
            rank += (n + 1 - rank) / (1 + n - seen)
            ranked.append((value, round(rank) if abs(rank - round(rank)) < 1e-11 else rank))
    return ranked


def with_ties(ranked, rule):
    resolved = []
    for value, tie in itertools.groupby(ranked, key=lambda pair: pair[0]):
        ranks = [rank for _, rank in tie]
        shared = {"sequential": ranks, "collapse": ranks[-1:]}
        shared |= {"average": [np.mean(ranks)] * len(ranks), "highest": ranks[-1:] * len(ranks)}
        resolved += [(value, rank) for rank in shared[rule]]
    return resolved


def points(values, censored=None, positions="benard", ties="sequential"):
    ranked = with_ties(johnson(values, [False] * len(values) if censored is None else censored), ties)
    return np.array([x for x, _ in ranked]), np.array(
        [position(positions, i, len(values)) for _, i in ranked]
    )


def left_censored_points(values, below_limit, a):
    detected, limits = np.sort(values[~below_limit]), values[below_limit]
    edges, exceedance, p = [-np.inf, *np.unique(limits), np.inf], 0.0, []
    for low, high in reversed(list(itertools.pairwise(edges))):
        inside = np.sum((detected >= low) & (detected < high))
        under = np.sum(detected < low) + np.sum(limits <= low)
        wider = exceedance + (1 - exceedance) * inside / (inside + under) if inside else exceedance
        p = [
            1 - wider + (wider - exceedance) * (r - a) / (inside + 1 - 2 * a) for r in range(1, inside + 1)
        ] + p
        exceedance = wider
    return detected, np.array(p)


def line(x, p, family, regression="rrx"):
    """The result columns for points, or None if fewer than three are on the line."""
    standard = LOG_PAPER[family][1] if family in LOG_PAPER else LINEAR.get(family, "expon")
    with np.errstate(all="ignore"):
        q = getattr(stats, standard).ppf(p)
    y, q = (np.log(x) if family in LOG_PAPER else x)[np.isfinite(q)], q[np.isfinite(q)]
    if len(q) < 3 or y[0] == y[-1]:
        return None
    if family == "exponential1":
        slope, intercept = (y @ q / (q @ q) if regression == "rrx" else y @ y / (y @ q)), 0
    elif regression == "rrx":
        slope, intercept = np.polyfit(q, y, 1)
    else:
        rise, offset = np.polyfit(y, q, 1)
        slope, intercept = 1 / rise, -offset / rise
    found = {"n_points": len(q), "ppcc": np.corrcoef(y, q)[0, 1]}
    if family in LOG_PAPER:
        return found | {
            "shape": slope if family == "lognormal" else 1 / slope,
            "loc": 0,
            "scale": np.exp(intercept),
        }
    return found | {"shape": None, "loc": intercept, "scale": slope}


def shape_grid(family, count):
    _, low, high = SEARCHED[family]
    return np.geomspace(low, high, count) if low > 0 else np.linspace(low, high, count)


def ppcc_at(samples, p, family, shapes):
    """r by [sample, shape], for sorted samples at the positions p."""
    y = np.log10(samples) if family == "logpearson3" else np.asarray(samples)
    q = getattr(stats, SEARCHED[family][0]).ppf(p[:, None], shapes)
    y, q = y - y.mean(axis=1, keepdims=True), q - q.mean(axis=0)
    return y @ q / np.outer(np.linalg.norm(y, axis=1), np.linalg.norm(q, axis=0))
