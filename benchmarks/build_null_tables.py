"""Rebuild the p-value tables that ship with the package: python -m benchmarks.build_null_tables"""

import argparse
import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ppbatch.stats.families import Standard
from ppbatch.stats.family_specs import resolve_families
from ppbatch.stats.null.simulation import grid_sizes, simulate_size
from ppbatch.stats.null.store import SHIPPED_FILE, SHIPPED_NAMES, SHIPPED_POSITIONS

SEED = 0


def build(standards: list[Standard]) -> dict[str, np.ndarray]:
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        by_size = list(
            pool.map(lambda n: simulate_size(standards, SHIPPED_POSITIONS, n, SEED), grid_sizes(standards[0]))
        )
    return {
        SHIPPED_NAMES[standard]: np.stack(rows) for standard, *rows in zip(standards, *by_size, strict=True)
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="rebuild only these families' tables")
    names = parser.parse_args().names
    standards = [family.tested for family in resolve_families(names)] if names else list(SHIPPED_NAMES)
    tables = dict(np.load(SHIPPED_FILE)) if names else {}
    for held in (False, True):
        if alike := [each for each in standards if each.search is None and bool(each.held) == held]:
            tables |= build(alike)
    for standard in standards:
        if standard.search is not None:
            tables |= build([standard])
    np.savez_compressed(SHIPPED_FILE, allow_pickle=False, **tables)
    print(f"Wrote {SHIPPED_FILE.name}: {SHIPPED_FILE.stat().st_size:,} bytes")


if __name__ == "__main__":
    main()
