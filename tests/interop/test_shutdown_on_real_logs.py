"""Other people's logs, played through the agent. The shutdown command only writes to a file."""

import csv

import pytest
from harness import SHARED, wait_for

pytestmark = pytest.mark.download_data

SAVED = SHARED / "recordings/as-saved"
# A minute of the pack's time for each sample.
SPEED = 1200


def play(lab, log, conditions):
    return lab.agent(f"""
        devices:
          - name: ups
            driver: max17040
            interval: 50ms
            emulate: {{recording: '{SAVED / log}', speed: {SPEED}}}
        csv_log: {{folder: .}}
        shutdown:
          {conditions}
          below_cell_volts: 3.2
          command: [sh, -c, 'echo $GAUGEWATCH_TIME >>fired']
        """)


@pytest.fixture(scope="module")
def played(module_lab):
    """Each log's samples, and those at which the command ran. They all play side by side."""
    runs = {
        "deep": ("dfrobot_ups_log_2026-03-12_deep_discharged.csv", "below_percent: 5", 3.7),
        "zeros": ("dfrobot_ups_log_2026-04-20_zeros.csv", "below_percent: 5", 0.3),
        "outages": ("dfrobot_ups_log_2026-02-23.csv", "below_percent: 12", 18.5),
        "no line": ("upsplus_batt_log_2021-04-28_203426.csv", "below_percent: 5", 4.3),
    }
    agents = {name: play(module_lab, log, rule) for name, (log, rule, _) in runs.items()}
    results = {}
    for name, agent in agents.items():
        hours = runs[name][2]

        def is_through(agent=agent, hours=hours):
            metrics = agent.metrics()
            slots = metrics.get("samples_total") + metrics.get("samples_missed_total")
            return slots * 0.05 * SPEED > hours * 3600 or metrics.get("sample_failures_total") > 8

        wait_for(is_through, f"the end of {name}", timeout_s=300)
        agent.stop()
        rows = list(csv.DictReader((agent.folder / "ups.emulated.csv").open()))
        fired = agent.folder / "fired"
        times = fired.read_text().split() if fired.exists() else []
        results[name] = rows, [row for row in rows if row["time"] in times]
    return results


def test_a_flat_pack_on_mains_is_a_true_reading_and_no_reason_to_shut_down(played):
    rows, fired = played["deep"]
    flat = [row for row in rows if row["soc_percent"] == "0"]
    assert len(flat) > 50 and all(2.6 < float(row["voltage_v"]) < 2.71 for row in flat)
    assert float(rows[-1]["voltage_v"]) > 3.5
    assert fired == []


def test_zeros_are_never_published_and_never_fire(played):
    rows, fired = played["zeros"]
    assert {row["voltage_v"] for row in rows} == {""}
    assert fired == []


def test_of_several_outages_only_the_one_that_runs_low_fires(played):
    _, (fired,) = played["outages"]
    assert int(fired["outages"]) > 1
    assert fired["external_power"] == "false"
    assert 10 <= float(fired["soc_percent"]) < 12 and float(fired["voltage_v"]) < 3.65


def test_without_a_mains_line_it_fires_only_near_the_end(played):
    rows, (fired,) = played["no line"]
    assert float(fired["time_s"]) - float(rows[0]["time_s"]) > 0.8 * 14833
    assert fired["state"] == "discharging" and float(fired["soc_percent"]) < 5
