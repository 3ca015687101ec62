"""Every published result and table of critical values in the outside data."""

import json

import numpy as np
import polars as pl
import pytest

import ppbatch

FAMILY_WORDS = {
    "ROS": "lognormal", "on log x": "lognormal", "lognormal": "lognormal", "loglogistic": "loglogistic",
    "logistic": "logistic", "normal": "normal", "weibull": "weibull", "rayleigh": "rayleigh",
    "sev": "gumbel_min",
}  # fmt: skip
POSITION_WORDS = {
    "filliben": "filliben", "exact": "exact", "blom": "blom", "a=0.375": "blom", "a=0": "mean", "": "benard",
}  # fmt: skip
COLUMN_ROLES = {"failed": "event", "count": "count", "left_censored": "left_censored"}


def first_match(words, text):
    return next((name for word, name in words.items() if word in text), None)


def reproduce(example, check):
    table, quantity, method = pl.DataFrame(example["data"], strict=False), check["quantity"], check["method"]
    options = {role: column for column, role in COLUMN_ROLES.items() if column in table}
    options["positions"] = first_match(POSITION_WORDS, method)
    if "highest" in method + example.get("ties", ""):
        options["ties"] = "collapse" if "one point" in method else "highest"
    points = ppbatch.points(table, "x", **options)
    if quantity in ("F", "F of detects", "first two F", "adjusted rank"):
        return points["rank" if "rank" in quantity else "cdf"].to_list()[: 2 if "two" in quantity else None]
    if quantity == "r normal, r lognormal":
        return ppbatch.fit(table, "x", dist=["normal", "lognormal"], **options)["ppcc"].to_list()
    family = first_match(FAMILY_WORDS, method)
    options |= {"dist": family, "regression": "rry" if "RRY" in method else "rrx"}
    row = ppbatch.fit(table, "x", p_values=quantity.startswith("p "), **options).row(0, named=True)
    if quantity.startswith(("mu, sigma (log", "meanlog")):
        return [np.log(row["scale"]), row["shape"] if family == "lognormal" else 1 / row["shape"]]
    named = {"r": row["ppcc"], "r squared": row["ppcc"] ** 2, "p": row.get("p_value"), "beta": row["shape"]}
    named |= {"eta": row["scale"], "mu": row["loc"], "sigma": row["scale"]}
    found = [named[name] for name in quantity.partition(" (")[0].split(", ")]
    return found if len(found) > 1 else found[0]


def test_all_published_results(reference_data):
    examples = json.loads((reference_data / "published" / "examples.json").read_text())
    checks = [(name, example, check) for name, example in examples.items() for check in example["checks"]]
    assert len(checks) == 58
    for name, example, check in checks:
        expected = pytest.approx(check["published"], abs=check["abs_tol"] * 1.000001)
        assert reproduce(example, check) == expected, (name, check)


@pytest.mark.parametrize(
    "source",
    ["filliben_1975", "nist_devaney", "looney_gulledge_1985", "vogel_1986", "vogel_kroll_1989",
     "park_weibullness", "weibullr_ccc2"],
)  # fmt: skip
@pytest.mark.slow
def test_critical_values(reference_data, source):
    table = pl.read_csv(reference_data / "published" / "ppcc_critical.csv").filter(source=source)
    assert table.height
    # Each size on the grid costs a simulation, so the test takes a few from each table.
    for family, positions, n, alpha, published, _ in table.filter(pl.col("n").is_in([3, 10, 30])).rows():
        dist, positions = family.removesuffix("_logx"), positions.removesuffix("_median")
        noise = 0.00635 if source == "vogel_1986" and alpha <= 0.01 else 0.0025
        ours = ppbatch.critical_value(n, alpha, dist=dist, positions=positions)
        assert ours == pytest.approx(published, abs=noise), (family, n, alpha)
