"""The estimator's errors on recorded discharges, with each source left out: none grows."""

import csv
import functools
import re
import subprocess
import sys

import pytest
from harness import BINARY, ROOT, SHARED

pytestmark = pytest.mark.derived_data

# Lower a figure here, and in docs/development/estimator.md, when a change improves it.
RECORDED = {
    "first": {
        ("current", "tte"): 13.1,
        ("current", "soc"): 3.2,
        ("current", "sag"): 19.0,
        ("no-current", "tte"): 23.6,
        ("current-learned", "tte"): 4.5,
        ("current-learned", "soc"): 2.2,
        ("no-current-learned", "tte"): 1.3,
    },
    "second": {
        ("current", "tte"): 16.2,
        ("current", "soc"): 4.4,
        ("current", "sag"): 6.1,
        ("no-current", "tte"): 31.2,
        ("host-power", "tte"): 19.7,
        ("current-learned", "tte"): 3.4,
        ("current-learned", "soc"): 0.6,
        ("no-current-learned", "tte"): 2.9,
        ("no-current-other-load", "tte"): 6.7,
        ("host-power-learned", "tte"): 3.3,
        ("current-partial", "tte"): 12.2,
        ("no-current-partial", "tte"): 39.3,
        ("lfp-current", "tte"): 19.9,
        ("lfp-no-current", "tte"): 33.8,
        ("lfp-current-learned", "tte"): 9.1,
        ("all", "broken"): 4.1,
        ("all", "slack"): 32.0,
        ("all", "jump"): 5.6,
    },
}
SUMMARY = re.compile(r"^([\w-]+), (\w+) \(.*gaugewatch ([\d.]+)$", re.MULTILINE)


def score(name, *flags):
    command = [sys.executable, ROOT / "tests/scores/score.py", "--binary", BINARY, name]
    return subprocess.run([*command, *flags], capture_output=True, text=True, check=False)


@functools.cache
def errors(name):
    done = score(name)
    assert done.returncode == 0, done.stdout + done.stderr
    return {(g, q): float(error) for g, q, error in SUMMARY.findall(done.stdout)}


@pytest.mark.parametrize(
    ("name", "group", "quantity"),
    [(name, *figure) for name, figures in RECORDED.items() for figure in figures],
)
def test_no_error_is_worse_than_recorded(name, group, quantity):
    assert errors(name).keys() == RECORDED[name].keys()
    assert errors(name)[group, quantity] <= RECORDED[name][group, quantity]


@pytest.mark.parametrize("name", RECORDED)
def test_with_every_stock_curve_every_target_is_met(name):
    done = score(name, "--in-sample", "--check")
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize(("recording", "true_mah"), [("new", 2997), ("aged", 0.84 * 2997)])
def test_a_real_cells_capacity_is_right_or_withheld(recording, true_mah):
    """The new cell holds 2997 mAh at C/20, and the aged one delivers 16 % less."""
    log = SHARED / f"recordings/pan18650pf_25c_1c_{recording}.csv"
    command = [BINARY, "replay", log, "--capacity-mah", "2900", "--empty-volts", "2.5"]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    for row in csv.DictReader(output.splitlines()):
        if row["full_capacity_mah"]:
            assert float(row["full_capacity_mah"]) == pytest.approx(true_mah, rel=0.06)
