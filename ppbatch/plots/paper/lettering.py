"""Users' text in a figure: never read as mathematics, and never drawn as empty boxes."""

import functools
from typing import Any

import matplotlib
from matplotlib import font_manager

from ppbatch.plots.wording import escaped, printable


def literally(text: str) -> tuple[str, dict[str, Any]]:
    """Return the text to draw and the properties to draw it with.

    A letter that the usual font lacks comes from another installed font, or else is spelled by its code.
    """
    text, families = printable(text), list(matplotlib.rcParams["font.family"])
    usual = font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))
    for letter in sorted(set(text)):
        if usual.get_char_index(ord(letter)):
            continue
        if (family := _family_with(letter)) is None:
            text = text.replace(letter, escaped(letter))
        elif family not in families:
            families.append(family)
    return text, {"parse_math": False, "usetex": False, "fontfamily": families}


@functools.lru_cache(maxsize=4096)
def _family_with(letter: str) -> str | None:
    return next((family for family, codes in _installed_fonts() if ord(letter) in codes), None)


@functools.cache
def _installed_fonts() -> list[tuple[str, frozenset[int]]]:
    """The upright, regular fonts that add letters to those before them, sans-serif first."""
    regular = {
        font.name
        for font in font_manager.fontManager.ttflist
        # matplotlib's Last Resort has a placeholder for every letter.
        if font.style == "normal" and font.weight == 400 and not font.name.startswith("Last Resort")
    }
    fonts: list[tuple[str, frozenset[int]]] = []
    seen: set[int] = set()
    for family in sorted(regular, key=lambda name: ("Sans" not in name, name)):
        try:
            properties = font_manager.FontProperties(family=[family])
            path = font_manager.findfont(properties, fallback_to_default=False)
            codes = frozenset(font_manager.get_font(path).get_charmap().keys() - seen)
        except (OSError, RuntimeError, ValueError):  # Removed since matplotlib listed it, or damaged.
            continue
        if codes:
            fonts.append((family, codes))
            seen |= codes
    return fonts
