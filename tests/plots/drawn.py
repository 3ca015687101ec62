"""Read back what a figure shows."""

import numpy as np


def artist(ax, gid):
    (found,) = [child for child in ax.get_children() if child.get_gid() == gid]
    return found


def coordinates(ax, gid):
    return np.asarray(artist(ax, gid).get_xydata()).T


def tick_labels(axis):
    """The labels that are drawn, by their place."""
    axis.figure.draw_without_rendering()
    return dict(zip(axis.get_majorticklocs(), axis.get_majorticklabels(), strict=True))


def benard(ranks, n):
    return (np.asarray(ranks) - 0.3) / (n + 0.4)
