"""Logs exactly as their owners saved them, against Python's own reading of the same files."""

import csv
import io
import itertools
from xml.etree import ElementTree

import pytest
from harness import SHARED, gaugewatch

pytestmark = pytest.mark.download_data

RECORDINGS = SHARED / "recordings"
OUTAGES = RECORDINGS / "as-saved/dfrobot_ups_log_2026-02-23.csv"
DEEP = RECORDINGS / "as-saved/dfrobot_ups_log_2026-03-12_deep_discharged.csv"
ZEROS = RECORDINGS / "as-saved/dfrobot_ups_log_2026-04-20_zeros.csv"
MILLIVOLTS = RECORDINGS / "as-saved/upsplus_batt_log_2021-04-28_203426.csv"


def table(text):
    return list(csv.DictReader(io.StringIO(text.replace("\0", ""))))


def numbers(rows, column):
    return [float(row[column]) for row in rows]


def steps(rows):
    return [later - earlier for earlier, later in itertools.pairwise(numbers(rows, "time_s"))]


@pytest.mark.parametrize("log", [OUTAGES, DEEP], ids=["outages", "deep"])
def test_every_value_is_read_and_time_never_goes_back(log):
    saved, rows = table(log.read_text()), table(gaugewatch("replay", log).stdout)
    assert numbers(rows, "voltage_v") == numbers(saved, "Voltage (V)")
    assert numbers(rows, "soc_percent") == [min(100, soc) for soc in numbers(saved, "SOC (%)")]
    assert min(steps(rows)) >= 0


def test_mains_is_read_from_its_words():
    saved, rows = table(OUTAGES.read_text()), table(gaugewatch("replay", OUTAGES).stdout)
    # A return counts once it has held for 5 s, which here is one row later.
    line = [row["AC Status"] == "AC_CONNECTED" for row in [saved[0], *saved]]
    expected = [str(before and now).lower() for before, now in itertools.pairwise(line)]
    assert [row["external_power"] for row in rows] == expected


def test_a_step_of_the_clock_is_taken_out_and_a_real_gap_is_kept():
    # The clock jumps by 3086 s with the charge unchanged, and later the host is off for 8051 s.
    rows = table(gaugewatch("replay", OUTAGES).stdout)
    assert [step for step in steps(rows) if step > 120] == [8051]


def test_quoted_millivolts_and_uptime_are_read():
    saved, rows = table(MILLIVOLTS.read_text()), table(gaugewatch("replay", MILLIVOLTS).stdout)
    assert numbers(rows, "time_s") == numbers(saved, "Time (s)")
    assert numbers(rows, "voltage_v") == [mv / 1000 for mv in numbers(saved, "Volts (mV)")]


def test_zeros_that_were_logged_as_readings_give_no_figures():
    done = gaugewatch("replay", ZEROS)
    rows = table(done.stdout)
    assert len(rows) == 31
    assert all([name for name, cell in row.items() if cell] == ["time_s"] for row in rows)
    assert "a value is impossible: 31" in done.stderr


def test_the_plot_is_well_formed(tmp_path):
    gaugewatch("replay", MILLIVOLTS, "--empty-volts", "3.45", "--plot", tmp_path / "plot.svg")
    text = "".join(ElementTree.parse(tmp_path / "plot.svg").getroot().itertext())
    assert "predicted" in text
    assert "actual" in text


def test_calibrate_finds_the_last_of_several_outages():
    done = gaugewatch("calibrate", OUTAGES)
    assert "10.0 % at 3.58 V a cell, after 6 h 48 min" in done.stdout
    assert "high for a cut-off" in done.stderr


@pytest.mark.derived_data
def test_calibrate_calls_a_gauge_pessimistic_that_reads_empty_for_hours():
    done = gaugewatch("calibrate", RECORDINGS / "esp32_max17048_lipo_discharge.csv")
    assert "pessimistic" in done.stdout
