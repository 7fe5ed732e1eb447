"""The agent and the programs that it is measured against, each set up for the same work."""

import random
from pathlib import Path

from harness import CACHE, Agent, Lab, Mosquitto, Process, free_port, http_get

BATTERY = {
    "type": "Battery",
    "present": 1,
    "technology": "Li-ion",
    "capacity": 80,
    "capacity_level": "Normal",
    "cycle_count": 31,
    "voltage_min_design": 11_100_000,
    "voltage_now": 11_900_000,
    "charge_full_design": 5_000_000,
    "charge_full": 4_800_000,
    "charge_now": 3_840_000,
    "temp": 271,
    "model_name": "bench",
}


def sysfs(lab: Lab, on_battery: bool = False) -> Path:
    """Four batteries of 15 files each."""
    root = lab.new_folder("sys")
    status, current = ("Discharging", -800_000) if on_battery else ("Not charging", 0)
    for number in range(4):
        folder = root / f"class/power_supply/BAT{number}"
        folder.mkdir(parents=True)
        for name, value in (BATTERY | {"status": status, "current_now": current}).items():
            (folder / name).write_text(f"{value}\n")
    return root


def discharge(root: Path, second: int) -> None:
    """Moves each battery's figures a little, as an outage does."""
    for folder in root.glob("class/power_supply/*"):
        figures = {
            "voltage_now": 11_900_000 - 150 * second + random.randint(-3000, 3000),
            "current_now": random.randint(-820_000, -780_000),
            "charge_now": 3_840_000 - 222 * second,
        }
        for name, value in figures.items():
            # In place and at the same length, so that a reader never sees half a value.
            with (folder / name).open("r+") as file:
                file.write(f"{value}\n")


def exporter(lab: Lab, root: Path, interval: str = "1s") -> Agent:
    folders = sorted(root.glob("class/power_supply/*"))
    settings = f"driver: power_supply, interval: {interval}"
    devices = (f"{{name: {it.name}, path: {it}, {settings}}}" for it in folders)
    return lab.agent(f"devices: [{', '.join(devices)}]")


class NodeExporter(Process):
    def __init__(self, lab: Lab, root: Path) -> None:
        self.url = f"http://127.0.0.1:{free_port()}"
        flags = [
            f"--web.listen-address={self.url.removeprefix('http://')}",
            "--web.disable-exporter-metrics",
            "--collector.disable-defaults",
            "--collector.powersupplyclass",
            f"--path.sysfs={root}",
        ]
        super().__init__(["prometheus-node-exporter", *flags], lab.new_folder("node-exporter"))
        lab.keep(self)

    def _is_ready(self) -> bool:
        return "BAT3" in http_get(f"{self.url}/metrics")


def publisher(lab: Lab, broker: Mosquitto, node: str) -> Agent:
    """One emulated X1202 at 1 Hz, on battery, where the estimator has most to do."""
    return lab.agent(f"""
        mqtt: {{url: '{broker.url}', node: {node}}}
        devices: [{{name: ups, board: x1202, emulate: true}}]
        """)


def mqtt_io(lab: Lab, broker: Mosquitto) -> Process:
    folder = lab.new_folder("mqtt-io")
    (folder / "config.yaml").write_text(
        f"mqtt: {{host: 127.0.0.1, port: {broker.port}, topic_prefix: rival}}\n"
        "sensor_modules: [{name: mock, module: mock}]\n"
        "sensor_inputs: [{name: ups, module: mock, interval: 1}]\n"
        # By default it logs every reading, which we do not.
        "logging: {version: 1, root: {level: WARNING}}\n"
    )
    return lab.keep(Process([CACHE / "mqtt-io/bin/python", "-m", "mqtt_io", "config.yaml"], folder))
