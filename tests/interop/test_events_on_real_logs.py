"""Other people's Pi logs through `replay --config`. What is right comes from the logs themselves.

Some of their clocks step, so a row's time is the one that `replay` prints for that row.
"""

import csv
from datetime import datetime, timedelta
from functools import cache
from itertools import groupby, pairwise
from math import inf

import pytest
from harness import SHARED, gaugewatch

pytestmark = pytest.mark.derived_data

RECORDINGS = SHARED / "recordings"
OUTAGES = "as-saved/dfrobot_ups_log_2026-02-23.csv"
FLAT_ON_MAINS = "as-saved/dfrobot_ups_log_2026-03-12_deep_discharged.csv"
ZEROS = "as-saved/dfrobot_ups_log_2026-04-20_zeros.csv"
UPSPLUS = "as-saved/upsplus_batt_log_2021-04-28_203426.csv"
OUTAGES_TIDIED = "pi_dfrobot_max1704x_outages.csv"
DISCHARGE = "pi_dfrobot_max1704x_discharge.csv"
RECHARGE = "pi_dfrobot_max1704x_partial_recharge.csv"
VOLTAGE_A = "pi4_upsplus_voltage_only_a.csv"
VOLTAGE_B = "pi4_upsplus_voltage_only_b.csv"

NO_MAINS_COLUMN = ("--mains-column", "none")
FIRST_RETURN_S = 5
HOLD_S = 20
# With no mains line, the aim is to tell an outage within ten minutes.
BY_VOLTAGE_S = 600
# These logs miss that aim, and must not get worse. In the first two an outage begins in mid-charge,
# and the voltage stays level for a quarter of an hour. The UPS Plus's voltage is noisy.
LATER_BY_VOLTAGE_S = {OUTAGES: 1500, OUTAGES_TIDIED: 1500, VOLTAGE_A: 1260, UPSPLUS: 660}
RETURN_BY_VOLTAGE_S = 720


@pytest.fixture(scope="module")
def replay(tmp_path_factory):
    @cache
    def replay(log, *options, rules="below_cell_volts: 3.2"):
        config = tmp_path_factory.mktemp("replay") / "config.yaml"
        config.write_text(
            f"devices: [{{name: ups, driver: max17040}}]\nshutdown: {{{rules}, dry_run: true}}\n"
        )
        done = gaugewatch("replay", RECORDINGS / log, "--config", config, *options)
        return list(csv.DictReader(done.stdout.splitlines()))

    return replay


def read(log):
    return list(csv.DictReader((RECORDINGS / log).read_text().replace("\0", "").splitlines()))


def column(log, *titles):
    """The first of these columns that the log has."""
    rows = read(log)
    title = next(title for title in titles if title in rows[0])
    return [float(row[title]) for row in rows]


def on_battery(log):
    """For each row, whether the pack carried the host."""
    rows = read(log)
    if "AC Status" in rows[0]:
        return [row["AC Status"] == "ON_BATTERY" for row in rows]
    if log == OUTAGES_TIDIED:
        # Its rows are some of the saved log's, in their order, without the mains column.
        saved = zip(column(OUTAGES, "Voltage (V)"), column(OUTAGES, "SOC (%)"), strict=True)
        left = zip(saved, on_battery(OUTAGES), strict=True)
        tidied = zip(column(log, "voltage_v"), column(log, "soc_percent"), strict=True)
        return [next(state for values, state in left if values == row) for row in tidied]
    if log == RECHARGE:
        # The charger lifts the voltage by 0.15 V from one row to the next.
        steps = [after - before for before, after in pairwise(column(log, "voltage_v"))]
        [last] = [index for index, step in enumerate(steps) if step > 0.1]
        return [index <= last for index in range(len(rows))]
    return [True] * len(rows)


def outages(log, times):
    """Each outage's start and end. A return too short to be told ends none."""
    rows = zip(times, on_battery(log), strict=True)
    edges = [(next(run)[0], state) for state, run in groupby(rows, key=lambda row: row[1])]
    found = []
    for (start, state), (end, _) in pairwise([*edges, (inf, None)]):
        if state and found and start - found[-1][1] < FIRST_RETURN_S:
            found[-1] = (found[-1][0], end)
        elif state:
            found.append((start, end))
    return found


def times_of(rows, event=None):
    return [float(row["time_s"]) for row in rows if row.get("event") == event]


def test_with_a_mains_column_the_outages_are_exactly_the_logs(replay):
    expected = outages(OUTAGES, times_of(replay(OUTAGES)))
    assert len(expected) == 4
    events = replay(OUTAGES, "--events")
    assert times_of(events, "power_lost") == [start for start, _ in expected]
    assert times_of(events, "power_restored") == [end + FIRST_RETURN_S for _, end in expected[:-1]]


@pytest.mark.parametrize(
    "log", [OUTAGES, OUTAGES_TIDIED, DISCHARGE, RECHARGE, UPSPLUS, VOLTAGE_A, VOLTAGE_B]
)
def test_without_one_each_long_outage_is_told_once_and_nothing_else_is(replay, log):
    expected = outages(log, times_of(replay(log)))
    events = replay(log, "--events", *NO_MAINS_COLUMN)
    lost, restored = times_of(events, "power_lost"), times_of(events, "power_restored")
    assert lost and len(lost) - len(restored) == (expected[-1][1] == inf)
    told = list(zip(lost, [*restored, inf], strict=False))
    for start, end in expected:
        matches = [outage for outage in told if start <= outage[0] < end]
        if end - start < BY_VOLTAGE_S and not matches:
            continue
        [(lost_s, restored_s)] = matches
        assert lost_s <= start + LATER_BY_VOLTAGE_S.get(log, BY_VOLTAGE_S)
        assert end <= restored_s <= end + RETURN_BY_VOLTAGE_S
        told.remove((lost_s, restored_s))
    assert told == [], "these were told while the host was on mains"


@pytest.mark.parametrize("options", [(), NO_MAINS_COLUMN])
@pytest.mark.parametrize(("log", "expected"), [(FLAT_ON_MAINS, []), (ZEROS, ["device_down"])])
def test_a_log_that_is_all_on_mains_has_no_outage_and_no_shutdown(replay, log, expected, options):
    assert not any(on_battery(log))
    assert min(column(log, "Voltage (V)")) < 3.2
    rules = "below_cell_volts: 3.2, below_percent: 5, after_time_on_battery: 1m"
    assert [row["event"] for row in replay(log, "--events", *options, rules=rules)] == expected


@pytest.mark.parametrize(
    ("log", "options"),
    [
        (OUTAGES, ()),
        (OUTAGES, NO_MAINS_COLUMN),
        (OUTAGES_TIDIED, ()),
        (DISCHARGE, ()),
        (UPSPLUS, ()),
    ],
)
def test_a_percentage_fires_once_when_the_log_has_stayed_under_it(replay, log, options):
    percent = column(log, "SOC (%)", "soc_percent", "Remaining %")
    rows = list(zip(times_of(replay(log)), percent, strict=True))
    first_under_s = next(time_s for time_s, value in rows if value < 12)
    last_over_s = max(time_s for time_s, value in rows if value >= 12)
    for_good_s = next(time_s for time_s, _ in rows if time_s > last_over_s)
    events = replay(log, "--events", *options, rules="below_percent: 12")
    [fired_s] = times_of(events, "shutdown")
    assert first_under_s + HOLD_S <= fired_s <= for_good_s + HOLD_S


@pytest.mark.parametrize("log", [VOLTAGE_A, VOLTAGE_B, DISCHARGE, OUTAGES_TIDIED])
def test_a_floor_fires_once_where_the_log_crosses_it(replay, log):
    rows = list(zip(times_of(replay(log)), column(log, "voltage_v"), strict=True))
    first_under_s = next(time_s for time_s, volts in rows if volts < 3.65)
    last_over_s = max(time_s for time_s, volts in rows if volts >= 3.65)
    for_good_s = next(time_s for time_s, _ in rows if time_s > last_over_s)
    [fired_s] = times_of(replay(log, "--events", rules="below_cell_volts: 3.65"), "shutdown")
    assert first_under_s + HOLD_S <= fired_s <= for_good_s + HOLD_S


@pytest.mark.parametrize(
    "log", [OUTAGES, OUTAGES_TIDIED, DISCHARGE, RECHARGE, VOLTAGE_A, VOLTAGE_B]
)
def test_a_floor_that_the_log_never_reaches_fires_nothing(replay, log):
    assert min(column(log, "Voltage (V)", "voltage_v")) > 3.2
    events = replay(log, "--events")
    assert times_of(events, "power_lost") and not times_of(events, "shutdown")


@pytest.mark.parametrize("options", [(), NO_MAINS_COLUMN])
def test_a_second_of_mains_does_not_leave_the_state_at_charging(replay, tmp_path, options):
    """The logger stops six seconds after the flicker, so its last row is held for half an hour."""
    rows = read(OUTAGES)
    flicker = max(index for index, state in enumerate(on_battery(OUTAGES)) if not state)
    assert replay(OUTAGES, *options)[-1]["state"] != "charging"

    *rows, last = rows[: flicker + 5]
    stopped = datetime.fromisoformat(last["Timestamp"])
    rows += [last | {"Timestamp": stopped + timedelta(seconds=s)} for s in range(0, 1800, 2)]
    with (tmp_path / "held.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, last)
        writer.writeheader()
        writer.writerows(rows)
    after = replay(tmp_path / "held.csv", *options)[flicker:]
    rows = [(float(row["time_s"]) - float(after[0]["time_s"]), row) for row in after]
    states = {row["state"] for since_s, row in rows if since_s > 60}
    assert "discharging" in states and "charging" not in states
    # Later on, a voltage that is held level may fairly be taken for mains.
    assert {row["external_power"] for since_s, row in rows if since_s < 300} == {"false"}
