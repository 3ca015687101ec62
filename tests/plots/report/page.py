"""Read back what a report says, without a browser."""

import html
import re

import numpy as np
import polars as pl


def mixed_fleet(names=("shifted", "stuck", "short", "coarse", "well")):
    """One group of each verdict: flagged, stuck, too few, untested and not flagged."""
    z = np.random.default_rng(1).normal(20, 1, 200)
    samples = [z + 8 * (np.arange(200) > 100), np.full(50, 3.0), z[:2], np.repeat([1.0, 2, 3], [2, 96, 2]), z]
    return pl.DataFrame({"sensor": np.repeat(names, [*map(len, samples)]), "x": np.concatenate(samples)})


def _text(markup):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", markup)).split())


class Page:
    def __init__(self, path):
        self.markup = path.read_text(encoding="utf-8")

    def texts(self, pattern, within=None):
        markup = self.markup if within is None else self.section(within)
        return [_text(found) for found in re.findall(pattern, markup, re.DOTALL)]

    def section(self, name):
        return re.search(rf'<section id="{name}">.*?</section>', self.markup, re.DOTALL)[0]

    @property
    def counts(self):
        found = re.findall(r'id="count-(\w+)">\s*<b>([\d,]+)', self.markup)
        return {name: int(count.replace(",", "")) for name, count in found}

    @property
    def table(self):
        headings = self.texts(r"<button[^>]*>(.*?)</button>", "groups")
        cells = self.texts(r"<td[^>]*>(.*?)</td>", "groups")
        return {heading: cells[number :: len(headings)] for number, heading in enumerate(headings)}

    @property
    def plot_titles(self):
        return self.texts(r"<h3>(.*?)</h3>", "plots")

    @property
    def pictures(self):
        return re.findall(r"data:image/png;base64,([^\"]+)", self.markup)
