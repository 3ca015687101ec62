"""Turn what users give as `dist` into families."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ppbatch.errors import PPBatchError, unknown
from ppbatch.stats.families import FAMILIES, Axis, Family, Paper, ShapeRange, Standard
from ppbatch.stats.quantiles import ScipyQuantile

Shape = float | tuple[float, float]

# A SciPy name means the plot that scipy.stats.probplot draws, which is never on log paper.
_BY_SCIPY_NAME = {family.scipy_name: family for family in FAMILIES.values() if family.paper is Paper.LINEAR}
_SCIPY_PREFIX = "scipy."
# A positive range that spans this factor is searched in the shape's logarithm.
_LOG_AXIS_RATIO = 10


def resolve_families(given: object, *, any_range: bool = False) -> tuple[Family, ...]:
    """Resolve one spec or a list. With `any_range`, one free shape may come without its range."""
    specs = list(given) if isinstance(given, list | tuple) and not _is_ranged_object(given) else [given]
    if not specs:
        raise PPBatchError("dist is empty. Name at least one family, such as 'normal'.")
    families = tuple(_resolve(spec, any_range) for spec in specs)
    names = [family.name for family in families]
    if repeated := next((name for name in names if names.count(name) > 1), None):
        raise PPBatchError(f"dist names {repeated!r} twice. List each family once.")
    return families


def _is_ranged_object(spec: Any) -> bool:
    is_pair = isinstance(spec, tuple) and len(spec) == 2
    return is_pair and isinstance(spec[1], tuple | list) and all(isinstance(x, numbers.Real) for x in spec[1])


def _resolve(spec: Any, any_range: bool) -> Family:
    if not isinstance(spec, str):
        return _from_object(spec, any_range)
    name, colon, rest = spec.strip().partition(":")
    name = name.strip().lower()
    shapes = [_parse_shape(text, spec) for text in rest.replace(",", ":").split(":")] if colon else []
    if name == "gumbel":
        raise PPBatchError(
            "Tools disagree on what 'gumbel' means. Say 'gumbel_max' (largest values, SciPy's gumbel_r) "
            "or 'gumbel_min' (smallest values, SciPy's gumbel_l)."
        )
    scipy_name = name.removeprefix(_SCIPY_PREFIX)
    if family := FAMILIES.get(name) or _BY_SCIPY_NAME.get(scipy_name):
        return _built_in(family, shapes)
    from scipy import stats

    if isinstance(distribution := getattr(stats, scipy_name, None), stats.rv_continuous | stats.rv_discrete):
        return _from_scipy(distribution, shapes, any_range)
    raise unknown("distribution", name, [*FAMILIES, *(n for n in _BY_SCIPY_NAME if n not in FAMILIES)])


def _parse_shape(text: str, spec: str) -> Shape:
    try:
        low, dots, high = text.partition("..")
        if high.startswith("."):  # 1...5 could end at 5 or at 0.5.
            raise ValueError
        return (float(low), float(high)) if dots else float(text)
    except ValueError:
        raise PPBatchError(
            f"The shape in {spec!r} is not understood. Give one, 'gamma:2', or a range, 'gamma:0.5..20'."
        ) from None


def _label(name: str, shapes: Sequence[Shape]) -> str:
    def spell(shape: Shape) -> str:
        return "..".join(map(spell, shape)) if isinstance(shape, tuple) else repr(shape).removesuffix(".0")

    label = ":".join([name, *map(spell, shapes)])
    for shape in shapes:
        if not np.isfinite(shape).all() or (isinstance(shape, tuple) and shape[0] >= shape[1]):
            raise PPBatchError(
                f"The shape in {label!r} must be finite, and a range must go from low to high."
            )
    return label


def _built_in(family: Family, shapes: Sequence[Shape]) -> Family:
    if not shapes:
        return family
    label, search, shape = _label(family.name, shapes), family.standard.search, shapes[0]
    if search is None and family.paper is not Paper.LOG:
        raise PPBatchError(f"{family.name} has no shape, so {label!r} means nothing. Use {family.name!r}.")
    if len(shapes) > 1:
        raise PPBatchError(f"{family.name} has one shape, but {label!r} gives {len(shapes)}. Give one.")
    if (search is None or search.low > 0) and np.min(shape) <= 0:
        raise PPBatchError(f"{label!r} is outside the family's domain. The shape must be above 0.")
    if search is None:
        if isinstance(shape, tuple):
            raise PPBatchError(
                f"The shape of {family.name} comes from the slope, so {label!r} cannot search a range. "
                f"Use {family.name!r}, fix the shape, or search with '{_searched_twin(family)}'."
            )
        return replace(family, name=label, fixed_shape=shape)
    if isinstance(shape, tuple):
        standard = replace(family.standard, search=ShapeRange(*shape, search.axis))
    else:
        standard = family.standard.fixed_at(shape)
    return _checked(replace(family, name=label, standard=standard))


def _searched_twin(family: Family) -> str:
    twin = _BY_SCIPY_NAME.get(family.scipy_name)
    return f"{twin.name if twin else _SCIPY_PREFIX + family.scipy_name}:LOW..HIGH"


def _from_object(spec: Any, any_range: bool) -> Family:
    from scipy import stats

    shapes: list[Shape] = []
    if _is_ranged_object(spec) and len(spec[1]) == 2:
        spec, shapes = spec[0], [(float(spec[1][0]), float(spec[1][1]))]
    elif isinstance(getattr(spec, "dist", None), stats.rv_continuous | stats.rv_discrete):
        spec, shapes = spec.dist, _frozen_shapes(spec)
    if not isinstance(spec, stats.rv_continuous | stats.rv_discrete):
        raise PPBatchError(
            f"dist={spec!r} is not understood. Give a name such as 'normal', a scipy.stats family such as "
            "scipy.stats.chi2(4), or a pair such as (scipy.stats.chi2, (1, 30))."
        )
    family = _BY_SCIPY_NAME.get(spec.name)
    if family is not None and type(spec) is type(getattr(stats, spec.name)):
        return _built_in(family, shapes)
    return _from_scipy(spec, shapes, any_range)


def _shape_names(distribution: Any) -> list[str]:
    return (distribution.shapes or "").replace(",", " ").split()


def _frozen_shapes(frozen: Any) -> list[Shape]:
    names = _shape_names(frozen.dist)
    given = dict(zip([*names, "loc", "scale"], frozen.args, strict=False)) | frozen.kwds
    if any(np.ndim(number) for number in given.values()):
        raise PPBatchError(
            f"The frozen {frozen.dist.name} holds arrays. Give a list of distributions instead."
        )
    if given.get("loc", 0) != 0 or given.get("scale", 1) != 1:
        raise PPBatchError(
            f"The frozen {frozen.dist.name} sets loc or scale, which the line fits. Freeze its shapes only."
        )
    return [float(given[name]) for name in names]


def _from_scipy(distribution: Any, shapes: Sequence[Shape], any_range: bool) -> Family:
    name, names = distribution.name or "custom", _shape_names(distribution)
    if not hasattr(distribution, "pdf"):
        raise PPBatchError(f"{name} is discrete. Probability plots need a continuous distribution.")
    label = _label(_SCIPY_PREFIX + name if name in FAMILIES else name, shapes)
    if any_range and len(names) == 1 and not shapes:
        return Family(label, name, Standard(ScipyQuantile(distribution, (None,)), shape=math.nan))
    ranges = [shape for shape in shapes if isinstance(shape, tuple)]
    if len(shapes) != len(names) or len(ranges) > 1:
        if not names:
            raise PPBatchError(f"{name} has no shape, so {label!r} means nothing. Use {name!r}.")
        fixed = label.partition(":")[0] + ":2" * (len(names) - 1)
        raise PPBatchError(
            f"{name} needs a value for {', '.join(names)}. Fix each, as in '{fixed}:3', "
            f"or give one a range to search, as in '{fixed}:1..10'."
        )
    if ranges:
        low, high = ranges[0]
        axis = Axis.LOG if 0 < low * _LOG_AXIS_RATIO <= high else Axis.LINEAR
        held = tuple(None if isinstance(shape, tuple) else shape for shape in shapes)
        standard = Standard(ScipyQuantile(distribution, held), search=ShapeRange(low, high, axis))
    elif len(shapes) == 1:
        standard = Standard(ScipyQuantile(distribution, (None,)), shape=float(np.min(shapes)))
    else:
        standard = Standard(ScipyQuantile(distribution, tuple(float(np.min(shape)) for shape in shapes)))
    return _checked(Family(label, name, standard))


def _checked(family: Family) -> Family:
    search = family.standard.search
    check_shapes(family, None if search is None else search.shape_at(np.linspace(-1, 1, 17)))
    return family


def check_shapes(family: Family, shapes: Any) -> None:
    """Refuse shapes at which the family has no usable quantiles."""
    q = family.standard(np.array([[0.1], [0.5], [0.9]]), shapes)
    usable = np.isfinite(q).all(axis=0) & (q[0] < q[2])
    if not usable.all():
        where = "" if shapes is None else f" at shape {shapes[np.argmin(usable)]:g}"
        raise PPBatchError(
            f"{family.name!r} is outside the family's domain{where}. "
            f"Choose shapes that scipy.stats.{family.scipy_name} accepts."
        )
