"""The estimator's errors on recorded discharges, with each source left out: none grows."""

import csv
import functools
import re
import subprocess
import sys

import pytest
from harness import BINARY, ROOT, SHARED

# Lower a figure here, and in docs/estimates.md, when a change improves it.
RECORDED = {
    "recordings": {
        ("current", "tte"): 11.8,
        ("current", "soc"): 3.3,
        ("current", "sag"): 18.6,
        ("no-current", "tte"): 23.8,
        ("current-learned", "tte"): 4.9,
        ("current-learned", "soc"): 2.0,
        ("no-current-learned", "tte"): 1.7,
    },
    "recordings/more": {
        ("current", "tte"): 16.6,
        ("current", "soc"): 4.4,
        ("current", "sag"): 7.3,
        ("no-current", "tte"): 32.1,
        ("host-power", "tte"): 22.1,
        ("current-learned", "tte"): 3.0,
        ("current-learned", "soc"): 0.5,
        ("no-current-learned", "tte"): 3.3,
        ("no-current-other-load", "tte"): 7.2,
        ("host-power-learned", "tte"): 3.0,
        ("current-partial", "tte"): 11.8,
        ("no-current-partial", "tte"): 40.7,
        ("lfp-current", "tte"): 20.3,
        ("lfp-no-current", "tte"): 35.2,
        ("lfp-current-learned", "tte"): 7.9,
        ("all", "broken"): 4.9,
        ("all", "slack"): 30.5,
        ("all", "jump"): 6.1,
    },
}
SUMMARY = re.compile(r"^([\w-]+), (\w+) \(.*gaugewatch ([\d.]+)$", re.MULTILINE)


@functools.cache
def errors(folder):
    command = [sys.executable, ROOT / "tests/scores/score.py", "--binary", BINARY, SHARED / folder]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return {(g, q): float(error) for g, q, error in SUMMARY.findall(done.stdout)}


@pytest.mark.parametrize(
    ("folder", "group", "quantity"),
    [(folder, *figure) for folder, figures in RECORDED.items() for figure in figures],
)
def test_no_error_is_worse_than_recorded(folder, group, quantity):
    assert errors(folder).keys() == RECORDED[folder].keys()
    assert errors(folder)[group, quantity] <= RECORDED[folder][group, quantity]


@pytest.mark.parametrize(("recording", "true_mah"), [("new", 2997), ("aged", 0.84 * 2997)])
def test_a_real_cells_capacity_is_right_or_withheld(recording, true_mah):
    """The new cell holds 2997 mAh at C/20, and the aged one delivers 16 % less."""
    log = SHARED / f"recordings/pan18650pf_25c_1c_{recording}.csv"
    command = [BINARY, "replay", log, "--capacity-mah", "2900", "--empty-volts", "2.5"]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    for row in csv.DictReader(output.splitlines()):
        if row["full_capacity_mah"]:
            assert float(row["full_capacity_mah"]) == pytest.approx(true_mah, rel=0.06)
