"""Which estimator is offered for which family."""

import math

from ppbatch.errors import PPBatchError
from ppbatch.stats.families import FAMILIES, Family

_SEARCHED_BY_LIKELIHOOD = ("gamma2", "gev")
# With a free threshold the likelihood can be unbounded. These relatives have none.
_WITHOUT_THRESHOLD = {
    "weibull3": "weibull",
    "lognormal3": "lognormal",
    "gamma": "gamma2",
    "pearson3": "gamma2",
    "logpearson3": "lognormal",
    "genpareto": "exponential",
}
# The open range of shapes at which a mean exists, where it is not all of them.
_SHAPES_WITH_MEAN = {
    "gev": (-1.0, math.inf),
    "genpareto": (-math.inf, 1.0),
    "t": (1.0, math.inf),
    "tukeylambda": (-1.0, math.inf),
}


def check_pairing(method: str, family: Family, censored: bool) -> None:
    """Refuse a method that is not offered for this family or sample, naming one that is."""
    if method == "line" or _offered(method, family, censored):
        return
    other = "mle" if method == "lmoments" else "lmoments"
    remedy = f"method={other!r} or 'line'" if _offered(other, family, censored) else "method='line'"
    name = _built_in_name(family)
    if name is None:
        cause = "it serves built-in families only"
    elif method == "lmoments":
        cause = "L-moments need a sample without censoring" if censored else "it has no mean"
    elif name in _WITHOUT_THRESHOLD:
        cause = "with a free threshold the likelihood can be unbounded"
        remedy += f", or dist={_WITHOUT_THRESHOLD[name]!r}"
    elif name in _SEARCHED_BY_LIKELIHOOD:
        cause = "its shape cannot be fixed"
        remedy += f", or dist={name!r}"
    else:
        cause = "its likelihood is not built in"
    raise PPBatchError(f"method={method!r} is not offered for {family.name!r}: {cause}. Use {remedy}.")


def _built_in_name(family: Family) -> str | None:
    name = family.name.partition(":")[0]
    return name if name in FAMILIES else None


def _offered(method: str, family: Family, censored: bool) -> bool:
    if (name := _built_in_name(family)) is None:
        return False
    if method == "lmoments":
        return not censored and _has_mean(name, family)
    if FAMILIES[name].standard.search is None:
        return True
    return name in _SEARCHED_BY_LIKELIHOOD and family.standard.search is not None


def _has_mean(name: str, family: Family) -> bool:
    """For a range, whether some shape in it has one."""
    low, high = _SHAPES_WITH_MEAN.get(name, (-math.inf, math.inf))
    search, shape = family.standard.search, family.standard.shape
    if search is not None:
        return low < search.high and search.low < high
    return name != "cauchy" and (shape is None or low < shape < high)
