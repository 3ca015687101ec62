"""How often a fixed slope or origin is rejected: python -m benchmarks.calibration_held"""

import argparse

from scipy import stats

from benchmarks.calibration import CENSORING, censored_p, complete_p, rejected
from benchmarks.measure import print_table

HELD = {
    "weibull:2": stats.weibull_min(2, scale=10),
    "lognormal:0.4": stats.lognorm(0.4, scale=10),
    "loglogistic:6": stats.fisk(6, scale=3),
    "frechet:5": stats.invweibull(5),
    "pareto:6": stats.pareto(6),
    "exponential1": stats.expon(scale=70),
}
_SIZES = (13, 47, 220)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--groups", type=int, default=40_000, help="complete samples per case")
    groups = parser.parse_args().groups

    def row(title: str, scheme: str | None, step: float) -> list[str]:
        cells = [title]
        for n in _SIZES:
            rates = [
                rejected(censored_p(name, truth, n, groups // 16, scheme))
                if scheme
                else rejected(complete_p(name, truth, n, groups // 4 if step else groups, step))
                for name, truth in HELD.items()
            ]
            cells.append(f"{100 * min(rates):.1f} to {100 * max(rates):.1f}")
        return cells

    cases = [("Complete", None, 0.0), ("Rounded to 0.25 sd", None, 0.25)]
    header = ["Rejected at 5%, in %", *(f"n = {n}" for n in _SIZES)]
    print_table(header, (row(*case) for case in [*cases, *((f"Censored, {c}", c, 0.0) for c in CENSORING)]))
    shapes = (0.7, 1.5, 4)
    power = (rejected(complete_p("weibull:1", stats.weibull_min(shape), 50, groups)) for shape in shapes)
    print_table(
        ["True shape", *map(str, shapes)], [["weibull:1 rejected, n = 50", *map("{:.1%}".format, power)]]
    )


if __name__ == "__main__":
    main()
