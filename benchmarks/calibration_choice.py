"""How well `select="fleet"` and `select="aic"` name the true family, and what the first finds."""

import argparse
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import ppbatch
from benchmarks.calibration import TWO_PARAMETER, WITHOUT_SHAPE, confusion, planted_faults
from benchmarks.measure import print_table

TRUTHS = {name: WITHOUT_SHAPE[name] for name in TWO_PARAMETER} | {
    "gamma": stats.gamma(3, 5, 2),
    "gev": stats.genextreme(-0.2, 50, 5),
}
# Groups, readings in each, and the share of groups with a spike or a shift.
FLEETS = ((20, 100, 0.0), (500, 20, 0.0), (500, 100, 0.0), (500, 100, 0.3), (300, 400, 0.3))


def fleet_family(truth: Any, groups: int, n: int, faulty: float, seed: int) -> str | None:
    x, count = truth.rvs((groups, n), random_state=seed), round(groups * faulty)
    x[0:count:2, :2] += 8 * truth.std()
    x[1:count:2, n // 2 :] += 6 * truth.std()
    with tempfile.TemporaryDirectory() as folder:
        return ppbatch.screen(x, select="fleet", output=Path(folder, "fleet.parquet")).fleet_dist


def _fleets(repeats: int) -> Iterator[list[str]]:
    for name, truth in TRUTHS.items():
        named = [
            Counter(fleet_family(truth, *fleet, seed) for seed in range(100, 100 + repeats))
            for fleet in FLEETS
        ]
        yield [name, *(str(counts[name]) for counts in named)]


def print_fleet(groups: int, repeats: int) -> None:
    shares = planted_faults(groups // 2, 3 * groups // 1000, None, select="fleet")
    row = ['the default nine, `select="fleet"`', *(f"{share:.1%}" for share in shares)]
    print_table(["Candidates", "Faulty sensors flagged", "False flags"], [row])
    titles = [f"{size} groups of {n}" + f", {faulty:.0%} faulty" * bool(faulty) for size, n, faulty in FLEETS]
    print_table([f"Named rightly, of {repeats} fleets", *titles], _fleets(repeats))


def print_aic(groups: int) -> None:
    rows = []
    for title, dist in (("these seven", TWO_PARAMETER), ("the default nine", None)):
        table = confusion(groups // 50, dist=dist, method="mle", select="aic")
        right = [100 * table[name].get(name, 0) for name in TWO_PARAMETER]
        rows.append([title, *(f"{share:.0f}" for share in right), f"{np.mean(right):.1f}"])
    print_table(["Candidates of `aic`", *TWO_PARAMETER, "All"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--groups", type=int, default=100_000, help="as in benchmarks.calibration")
    parser.add_argument("--repeats", type=int, default=10, help="fleets per case")
    parser.add_argument("--only", choices=["fleet", "aic"])
    arguments = parser.parse_args()
    if arguments.only != "aic":
        print_fleet(arguments.groups, arguments.repeats)
    if arguments.only != "fleet":
        print_aic(arguments.groups)


if __name__ == "__main__":
    main()
