"""How plots and the report spell keys, numbers and fits."""

import datetime
import functools
import math
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ppbatch.analysis.rows.readings import cdf_name
from ppbatch.stats.families import Family, Paper

Row = Mapping[str, Any]

BY_METHOD = {"line": "", "mle": " by maximum likelihood", "lmoments": " by L-moments"}

_DIGITS, _MOST_DIGITS = 4, 15
_UNPRINTABLE_CATEGORIES = ("Cc", "Cs", "Zl", "Zp")
# These would reorder the text that follows a key.
_DIRECTION_OVERRIDES = ("LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI")


def escaped(letter: str) -> str:
    return ascii(letter)[1:-1]


def printable(text: str) -> str:
    """Spell out control characters."""
    if text.isprintable():
        return text
    return "".join(escaped(letter) if _is_control(letter) else letter for letter in text)


def _is_control(letter: str) -> bool:
    return (
        unicodedata.category(letter) in _UNPRINTABLE_CATEGORIES
        or unicodedata.bidirectional(letter) in _DIRECTION_OVERRIDES
    )


def shorten(text: str, most: int) -> str:
    """Cut out the middle, since long keys tend to differ at their ends."""
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - (most - most // 2) :]}"


def spell_key(key: object) -> str:
    """One key's value, as `group` accepts it."""
    if key is None:
        return "null"
    if isinstance(key, bool):
        return str(key).lower()
    if isinstance(key, datetime.datetime):
        return str(key).removesuffix(" 00:00:00")
    return printable(str(key)) or '""'


def spell_keys(keys: Row, most: int) -> list[str]:
    """Each key's name and value, both cut to `most` characters."""
    return [
        f"{shorten(printable(name), most)} = {shorten(spell_key(key), most)}" for name, key in keys.items()
    ]


def spell_count(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def spell_number(number: float, digits: int = _DIGITS) -> str:
    """Round to significant digits, with an exponent only for the very large and the very small."""
    if 10**digits <= abs(number) + 0.5 < 1e7:
        return f"{number:,.0f}"
    mantissa, _, exponent = f"{number + 0.0:,.{digits}g}".partition("e")
    return f"{mantissa}e{int(exponent)}" if exponent else mantissa


def digits_to_resolve(number: float, spread: float) -> int:
    """The significant digits at which `number` shows differences that are small beside `spread`."""
    if not (0 < abs(number) < math.inf and 0 < spread < math.inf):
        return _DIGITS
    return min(max(_DIGITS, 3 + math.floor(math.log10(abs(number)) - math.log10(spread))), _MOST_DIGITS)


def spell_ppcc(r: float) -> str:
    """Large groups differ only after many nines, so keep two digits beyond them."""
    nines = math.floor(-math.log10(1 - r)) if r < 1 else 0
    return f"{r:.{max(4, nines + 2) if nines < 9 else 4}f}"


def spell_probability(p: float) -> str:
    return f"{p:#.2g}" if p >= 1e-4 else spell_number(p, 2)


def parameter_names(family: Family) -> list[str]:
    """The parameters worth showing: `loc` is always 0 on log paper and through the origin."""
    has_shape = family.paper is Paper.LOG or family.standard.search or family.standard.shape is not None
    has_loc = family.paper in (Paper.LINEAR, Paper.LOG10)
    return ["shape"] * bool(has_shape) + ["loc"] * has_loc + ["scale"]


def spell_parameter(name: str, fit: Row, family: Family) -> str:
    return spell_number(fit[name], _parameter_digits(name, fit, family))


def _parameter_digits(name: str, fit: Row, family: Family) -> int:
    spread = math.inf
    if name == "loc":
        spread = fit["scale"]
    elif name == "scale" and family.paper is Paper.LOG:
        spread = fit["scale"] * fit["shape"] ** family.shape_power
    return digits_to_resolve(fit[name], spread)


def spell_parameters(fit: Row, family: Family) -> str:
    notes = {"shape": " (at bound)"} if fit["status"] == "at_bound" else {}
    return ", ".join(
        f"{name} {spell_parameter(name, fit, family)}{notes.get(name, '')}"
        + _spell_ends(fit, name, functools.partial(spell_number, digits=_parameter_digits(name, fit, family)))
        for name in parameter_names(family)
    )


def spell_readings(fit: Row, at: Sequence[float]) -> list[str]:
    """The fitted CDF at each value, with any bounds."""
    zeros = ", zeros included" if fit.get("p_zero") else ""
    return [
        f"CDF at {spell_number(x, _MOST_DIGITS)}{zeros}: {_percent(fit[name])}"
        + _spell_ends(fit, name, _percent)
        for x in at
        if fit[name := cdf_name(x)] is not None
    ]


def spell_level(level: float) -> str:
    return f"{100 * level:g}"


def _percent(p: float) -> str:
    """With the digits that tell it from 100."""
    nines = math.floor(-math.log10(1 - p)) if p < 1 else 0
    return f"{spell_number(100 * p, min(max(3, nines + 2), 8))}%"


def _spell_ends(fit: Row, name: str, spell: Callable[[float], str]) -> str:
    ends = fit.get(f"{name}_low"), fit.get(f"{name}_high")
    if ends == (None, None):
        return ""
    return f" ({' to '.join('unknown' if end is None else spell(end) for end in ends)})"


def spell_evidence(fit: Row) -> str:
    p = "no p-value" if fit.get("p_value") is None else f"p = {spell_probability(fit['p_value'])}"
    r = "no r" if fit["ppcc"] is None else f"r = {spell_ppcc(fit['ppcc'])}"
    return f"{r}, {p}, {spell_size(fit)}"


def spell_size(fit: Row) -> str:
    zeros = fit["n"] - positive_units(fit)
    notes = [f"{fit['n_censored']:,} censored"] * bool(fit["n_censored"])
    notes += [f"{spell_count(zeros, 'zero')} not drawn"] * bool(zeros)
    return f"n = {fit['n']:,}" + (f" ({'; '.join(notes)})" if notes else "")


def positive_units(fit: Row) -> int:
    """The units that the family was fitted to: all, unless zeros are a mass."""
    return int(fit["n"] - round(fit["n"] * (fit.get("p_zero") or 0)))
