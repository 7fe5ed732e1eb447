"""A real discharge, through the emulated MAX17040 and its driver, to Prometheus and MQTT."""

import csv

import pytest
from harness import SHARED, free_port, run, wait_for

RECORDING = SHARED / "recordings/pi_dfrobot_max1704x_discharge.csv"
# Half a step of the chip's registers, and the rounding of what is published.
VOLTS_TOLERANCE = 0.00125 / 2 + 0.00005
PERCENT_TOLERANCE = 1 / 256 / 2 + 0.005


def same(reading, row):
    return (
        abs(reading[0] - row[0]) <= VOLTS_TOLERANCE
        and abs(reading[1] - row[1]) <= PERCENT_TOLERANCE
    )


def assert_follows(readings, rows):
    """Every (volts, percent) is a row, in the rows' order, from the top of the discharge down."""
    position = 0
    for reading in readings:
        position = next((n for n in range(position, len(rows)) if same(reading, rows[n])), None)
        assert position is not None, f"{reading} is in no later row"
    assert readings[0][1] > 75
    assert len(set(readings)) >= 10
    assert same(readings[-1], rows[-1])


@pytest.mark.derived_data
def test_a_real_discharge_arrives_with_its_own_values(lab):
    with RECORDING.open() as file:
        rows = [
            (float(row["voltage_v"]), float(row["soc_percent"])) for row in csv.DictReader(file)
        ]
    broker = lab.mosquitto()
    inbox = lab.subscribe(broker, "gaugewatch/shed/ups/state")
    address = f"127.0.0.1:{free_port()}"
    job = {"job_name": "gaugewatch", "static_configs": [{"targets": [address]}]}
    prometheus = lab.prometheus(scrape_interval="500ms", scrape_configs=[job])
    prometheus.wait_for_query("up")

    agent = lab.agent(f"""
        http: {{listen: "{address}"}}
        mqtt: {{url: "{broker.url}", node: shed}}
        devices:
          - name: ups
            driver: max17040
            interval: 50ms
            emulate: {{recording: "{RECORDING}", speed: 1000}}
    """)

    def by_mqtt():
        states = [message.json() for message in inbox.messages()]
        return [(state["voltage_v"], state["soc_percent"]) for state in states]

    def by_prometheus():
        found = prometheus.query(
            '{__name__=~"gaugewatch_(state_of_charge_ratio|voltage_volts)"}[9m]'
        )
        points = {series.labels["__name__"]: series.points for series in found}
        pairs = zip(
            points.get("gaugewatch_voltage_volts", []),
            points.get("gaugewatch_state_of_charge_ratio", []),
            strict=False,
        )
        return [(volts, ratio * 100) for (_, volts), (_, ratio) in pairs]

    for readings in (by_mqtt, by_prometheus):
        wait_for(lambda r=readings: any(same(x, rows[-1]) for x in r()[-1:]), "the last row")
        assert_follows(readings(), rows)
    assert agent.metrics().get("sample_failures_total") == 0
    assert any(message.json()["time_to_empty_s"] for message in inbox.messages())


def test_promtool_has_no_complaint_about_any_chips_metrics(lab):
    agent = lab.demo()
    for device in ["ups", "pack", "sensor", "satellite"]:
        wait_for(lambda d=device: agent.metrics().get("time_to_empty_seconds", device=d), "outage")
    done = run("promtool", "check", "metrics", stdin=agent.get("/metrics"))
    assert done.stdout + done.stderr == ""
