"""The frozen, validated description of what a run computes."""

import enum
import math
import numbers
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ppbatch.errors import PPBatchError, unknown
from ppbatch.options import EstimateOptions, EstimatorOptions, PValueOptions, SampleOptions, declared
from ppbatch.stats.families import Family
from ppbatch.stats.family_specs import check_shapes
from ppbatch.stats.pairings import check_pairing
from ppbatch.stats.positions import Positions, resolve_positions

_DEFAULT_CURVE_SHAPES = 80
# Simulated bounds rest on too few draws beyond this.
_HIGHEST_CONFIDENCE = 0.999


class Task(enum.Enum):
    FIT = "fit"
    SCREEN = "screen"
    VOTE = "vote"
    POINTS = "points"
    CURVE = "ppcc_curve"
    MONITOR = "monitor"


@dataclass(frozen=True)
class PValues:
    """`resolution` is None where each group's rounding step is to be inferred."""

    resolution: float | None
    seed: int

    @classmethod
    def of(cls, options: PValueOptions) -> "PValues":
        seed = whole_number("seed", options["seed"], 0)
        if options["resolution"] == "auto":
            return cls(None, seed)
        step = _number(options["resolution"])
        if not 0 <= step < math.inf:
            raise PPBatchError(
                f"resolution={options['resolution']!r} is no rounding step. "
                "Give 'auto', 0 or a positive number."
            )
        return cls(step, seed)


@dataclass(frozen=True)
class Job:
    task: Task
    families: tuple[Family, ...]
    positions: Positions
    ties: str
    regression: str
    min_points: int
    left_censored: bool
    quantiles: tuple[float, ...] = ()
    p_values: PValues | None = None
    alpha: float = 0.05
    select: str = "simplest"
    shapes: tuple[float, ...] = ()
    method: str = "line"
    zeros: str = "value"
    confidence: float | None = None
    at: tuple[float, ...] = ()
    seed: int = 0

    @classmethod
    def of(
        cls, task: Task, families: Sequence[Family], method: EstimatorOptions, inputs: SampleOptions
    ) -> "Job":
        job = cls(
            task,
            tuple(families),
            resolve_positions(method["positions"]),
            one_of("ties", method["ties"], ("sequential", "average", "highest", "collapse")),
            one_of("regression", method["regression"], ("rrx", "rry")),
            whole_number("min_points", method["min_points"], 2),
            left_censored=False,
            method=one_of("method", method["method"], ("line", "mle", "lmoments")),
            zeros=one_of("zeros", method["zeros"], ("value", "mass")),
        )
        return job.with_censoring(*censored_sides(inputs))

    def with_censoring(self, left: bool, right: bool) -> "Job":
        """Units that are censored on both sides are intervals."""
        if left and right:
            _check_for_intervals(self)
        elif left and not self.positions.symmetric:
            raise PPBatchError(
                f"Left censoring needs positions with a constant a, which {self.positions.name!r} lacks. "
                "Use a name such as 'benard' or 'blom', or a number from 0 to 1."
            )
        for family in self.families:
            check_pairing(self.method, family, left or right)
        return replace(self, left_censored=left and not right)

    @property
    def fits_per_group(self) -> int:
        """How many fits each group gets a row for."""
        return len(self.families) if self.task is Task.FIT else 1

    def with_quantiles(self, given: Any) -> "Job":
        quantiles = tuple(probability("quantiles", p) for p in _listed(given))
        if len(set(quantiles)) < len(quantiles):
            raise PPBatchError(f"quantiles={given!r} repeats a probability. List each once.")
        return replace(self, quantiles=quantiles)

    def with_readings(self, options: EstimateOptions) -> "Job":
        # Adding 0 turns -0.0 into 0.0, which names its column without a sign.
        at = tuple(_number(x) + 0.0 for x in _listed(options["at"]))
        if not np.isfinite(at).all():
            raise PPBatchError(f"at={options['at']!r} is not understood. Give finite numbers, such as 1000.")
        if len(set(at)) < len(at):
            raise PPBatchError(f"at={options['at']!r} repeats a value. List each once.")
        return replace(self.with_quantiles(options["quantiles"]), at=at).with_confidence(
            options["confidence"]
        )

    def with_confidence(self, given: Any) -> "Job":
        if given is not None and not 0 < _number(given) <= _HIGHEST_CONFIDENCE:
            raise PPBatchError(
                f"confidence={given!r} is not allowed. "
                f"Give a two-sided level above 0 and up to {_HIGHEST_CONFIDENCE}, such as 0.9."
            )
        return replace(self, confidence=None if given is None else _number(given))

    def with_curve_shapes(self, given: Any) -> "Job":
        (family,) = self.families
        search, shape = family.standard.search, family.standard.shape
        if search is None and (shape is None or not math.isnan(shape)):
            raise PPBatchError(
                f"{family.name!r} has no shape to vary. Use one such as 'weibull3', 'gamma' or 'tukeylambda'."
            )
        if given is None:
            if search is None:
                raise PPBatchError(
                    f"{family.name!r} has no default range. Give shapes, or '{family.name}:1..10'."
                )
            given = search.shape_at(np.linspace(-1, 1, _DEFAULT_CURVE_SHAPES))
        shapes = np.array([_number(shape) for shape in np.ravel(given)])
        if not len(shapes) or not np.isfinite(shapes).all():
            raise PPBatchError(f"shapes={given!r} is not understood. Give one or more finite numbers.")
        check_shapes(family, shapes)
        return replace(self, shapes=tuple(shapes.tolist()))

    def describe(self) -> dict[str, Any]:
        """The settings that shape the numbers, as plain values."""
        if self.task is Task.MONITOR:
            return {"function": self.task.value}
        described: dict[str, Any] = {
            "function": self.task.value,
            "dist": [family.name for family in self.families],
            "positions": self.positions.name,
            "ties": self.ties,
            "regression": self.regression,
            "min_points": self.min_points,
            "quantiles": list(self.quantiles),
            "p_values": self.p_values is not None,
        }
        if self.method != "line":
            described["method"] = self.method
        if self.zeros != "value":
            described["zeros"] = self.zeros
        if self.at:
            described["at"] = list(self.at)
        if self.confidence is not None:
            described |= {"confidence": self.confidence, "seed": self.seed}
        if self.p_values is not None:
            step = self.p_values.resolution
            described |= {"resolution": "auto" if step is None else step, "seed": self.p_values.seed}
        if self.task is Task.SCREEN:
            described |= {"alpha": self.alpha, "select": self.select}
        if self.task is Task.CURVE:
            described["shapes"] = list(self.shapes)
        return described


def _listed(given: Any) -> Iterable[Any]:
    return given if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def censored_sides(inputs: SampleOptions) -> tuple[bool, bool]:
    """Whether the options allow for censoring on the left, and on the right."""
    given = {name for name, setting in inputs.items() if setting is not None}
    return bool(given & {"left_censored", "upper"}), bool(given & {"censored", "event", "upper"})


def _check_for_intervals(job: Job) -> None:
    for name, given in ("positions", job.positions.name), ("ties", job.ties):
        if given != declared(EstimatorOptions)[name].default:
            raise PPBatchError(
                f"With upper, or limits on both sides, the points come from Turnbull's estimate. "
                f"Leave out {name}."
            )
    if job.zeros == "mass":
        raise PPBatchError("zeros='mass' cannot tell whether an interval holds zeros. Leave it out.")


def _number(given: Any) -> float:
    try:
        return math.nan if isinstance(given, bool) else float(given)
    except (TypeError, ValueError):
        return math.nan


def one_of(name: str, given: object, choices: Sequence[str]) -> str:
    if isinstance(given, str) and given.lower() in choices:
        return given.lower()
    raise unknown(f"value for {name}:", given, choices)


def whole_number(name: str, given: Any, least: int) -> int:
    if isinstance(given, bool) or not isinstance(given, numbers.Integral) or int(given) < least:
        raise PPBatchError(f"{name}={given!r} is not allowed. Give a whole number of at least {least}.")
    return int(given)


def probability(name: str, given: object) -> float:
    if not 0 < (p := _number(given)) < 1:
        raise PPBatchError(
            f"{given!r} is not allowed in {name}. Give a probability between 0 and 1, such as 0.05."
        )
    return p
