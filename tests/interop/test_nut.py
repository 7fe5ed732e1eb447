"""The NUT server, as Debian's upsc and upsmon and Home Assistant's integration take it."""

import signal
import socket
from contextlib import closing
from pathlib import Path

import pytest
import yaml
from fake_supply import write_supply
from harness import free_port, wait_for
from harness.home_assistant import HomeAssistant
from harness.nut import NutConnection, Upsmon, upsc

# 3 Ah of 5 Ah at 1 A, which lasts three hours.
AT_60_PERCENT = {
    "current_now": -1_000_000,
    "charge_now": 3_000_000,
    "charge_full": 5_000_000,
    "charge_full_design": 5_200_000,
    "time_to_empty_now": 10_800,
    "temp": 251,
}
AT_ONCE = {"below_percent": 5, "hold": "0s", "startup_grace": "0s", "command": ["touch", "ran"]}


class Ups:
    """An agent that serves NUT, on battery at 60 %."""

    def __init__(self, lab, emulate=None, **config):
        self.lab, self.port = lab, free_port()
        self.supply = write_supply(lab.new_folder("supply"), "Discharging", 60, **AT_60_PERCENT)
        device = {"driver": "power_supply", "path": str(self.supply)}
        if emulate:
            device = {"board": "x1202", "emulate": emulate}
        config["devices"] = [{"name": "pack", "interval": "200ms", **device}]
        config["nut"] = {"listen": f"127.0.0.1:{self.port}"}
        self.agent = lab.agent(yaml.safe_dump(config))
        self.ran_file = self.agent.folder / "ran"
        self.wait_for_status("OB DISCHRG")

    def status(self):
        return upsc(f"ups@127.0.0.1:{self.port}", "ups.status")

    def wait_for_status(self, status):
        wait_for(lambda: self.status() == status, status)

    def upsmon(self):
        return self.lab.keep(Upsmon(self.lab.new_folder("upsmon"), self.port))

    def reload(self, change, outcome="reloaded /"):
        config = yaml.safe_load(self.agent.config_path.read_text())
        change(config)
        self.agent.config_path.write_text(yaml.safe_dump(config))
        before = self.agent.log().count(outcome)
        self.agent.signal(signal.SIGHUP)
        wait_for(lambda: self.agent.log().count(outcome) > before, outcome)


def test_upsc_lists_the_variables_the_names_and_the_clients(lab):
    ups = Ups(lab)
    ups.reload(lambda config: config["nut"].update(names=["ups", "qnapups"]))
    server = f"127.0.0.1:{ups.port}"
    listed = dict(line.split(": ") for line in upsc(f"qnapups@{server}").splitlines())
    expected = {
        "battery.capacity": "5.000",
        "battery.capacity.nominal": "5.200",
        "battery.charge": "60",
        "battery.charge.low": "20",
        "battery.charger.status": "discharging",
        "battery.current": "-1.000",
        "battery.runtime": "10800",
        "battery.temperature": "25.1",
        "battery.voltage": "3.800",
        "device.model": "power_supply",
        "device.serial": f"{socket.gethostname()}-pack",
        "device.type": "ups",
        "ups.realpower": "3.8",
        "ups.status": "OB DISCHRG",
    }
    assert {name: listed.get(name) for name in expected} == expected
    assert not {"ups.load", "input.voltage", "battery.voltage.cell.min"} & listed.keys()
    assert upsc("-l", server).split() == ["ups", "qnapups"]
    ups.upsmon()
    assert upsc("-c", f"ups@{server}") == "127.0.0.1"


def test_upsmon_stays_up_through_reloads_and_a_silent_gauge_and_goes_down_before_us(lab):
    # With no battery_low, only FSD can bring it down.
    ups = Ups(lab, battery_low_percent=0, shutdown=AT_ONCE)
    upsmon = ups.upsmon()
    upsmon.wait_for_polls("OB DISCHRG", 1)

    (ups.supply / "uevent").unlink()
    ups.agent.wait_for_metric("up", 0)
    upsmon.wait_for_polls("OB DISCHRG", 5)
    command = ["sh", "-c", f"test -e {upsmon.down_file} && touch ran || touch too-early"]
    for change in [
        lambda config: config["shutdown"].update(command=command),
        lambda config: config["devices"][0].update(interval="300ms"),
        lambda config: config["devices"][0].update(name="renamed"),
        lambda config: config["nut"].update(listen=f"127.0.0.1:{free_port()}", names=["other"]),
    ]:
        ups.reload(change)
        upsmon.wait_for_polls("OB DISCHRG", 2)
    assert not upsmon.down_file.exists()

    write_supply(ups.supply, "Discharging", 3)
    wait_for(lambda: ups.ran_file.exists() or (ups.agent.folder / "too-early").exists(), "our end")
    assert ups.ran_file.exists()
    assert "parse_status: [FSD OB DISCHRG LB]" in upsmon.log()
    assert upsmon.failed_polls() == []
    assert "has not begun to shut down" not in ups.agent.log()


def test_a_client_that_stays_only_delays_us_and_fsd_ends_when_the_shutdown_is_called_off(lab):
    ups = Ups(lab, shutdown=AT_ONCE)
    with closing(NutConnection(ups.port)) as client:
        write_supply(ups.supply, "Discharging", 3)
        wait_for(ups.ran_file.exists, "our command")
        ups.agent.wait_for_log("another machine has not begun to shut down")
        assert client.status() == "FSD OB DISCHRG LB"
        write_supply(ups.supply, "Charging", 30, current_now=1_000_000)
        wait_for(lambda: client.status() == "OL CHRG", "the end of FSD")
    ups.upsmon().wait_for_polls("OL CHRG", 2)


def test_a_countdown_is_not_told_to_the_clients(lab):
    ups = Ups(lab, shutdown=AT_ONCE | {"below_percent": 70, "hold": "1h"})
    ups.agent.wait_for_metric("shutdown_pending", 1)
    assert ups.status() == "OB DISCHRG"


def test_without_a_shutdown_of_ours_upsmon_goes_down_on_lb(lab):
    ups = Ups(lab)
    upsmon = ups.upsmon()
    write_supply(ups.supply, "Discharging", 19)
    wait_for(upsmon.down_file.exists, "upsmon's shutdown")
    assert ups.status() == "OB DISCHRG LB"


@pytest.mark.parametrize("rehearsal", ["dry run", "emulated"])
def test_a_rehearsal_switches_nobody_off(lab, rehearsal):
    shutdown = AT_ONCE | {"below_percent": 90, "dry_run": rehearsal == "dry run"}
    emulate = {"start_percent": 15, "mains_for": "1s", "outage_for": "1h"}
    ups = Ups(
        lab, emulate if rehearsal == "emulated" else None, battery_low_percent=90, shutdown=shutdown
    )
    upsmon = ups.upsmon()
    ups.agent.wait_for_log("battery low")
    ups.agent.wait_for_log("shutting down" if rehearsal == "emulated" else "would shut down now")
    upsmon.wait_for_polls("OB DISCHRG", 3)
    assert not upsmon.down_file.exists()
    assert "never told to shut down" in ups.agent.log()


def test_a_port_that_is_taken_refuses_the_reload_and_the_server_stays(lab):
    ups = Ups(lab)
    with closing(NutConnection(ups.port)) as client:
        ups.reload(lambda config: config["nut"].update(listen=ups.agent.address), "not reloaded")
        assert "cannot serve NUT on" in ups.agent.log()
        assert client.status() == ups.status() == "OB DISCHRG"


def test_the_server_comes_and_goes_with_its_settings_and_has_no_thread(lab):
    ups = Ups(lab)

    def threads():
        tasks = Path(f"/proc/{ups.agent.pid}/task").iterdir()
        return {int(task.name) for task in tasks}

    with closing(NutConnection(ups.port)) as client:
        ups.reload(lambda config: config.pop("nut"))
        assert client.ask("VER") == ""
    assert "its clients may shut down" in ups.agent.log()
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", ups.port))
    without = threads()
    ups.reload(lambda config: config.update(nut={"listen": f"127.0.0.1:{ups.port}"}))
    assert ups.status() == "OB DISCHRG"
    wait_for(lambda: threads() <= without, "the reload's thread to end, and no other to stay")


def test_home_assistant_sets_us_up_with_charge_runtime_and_status(lab):
    ups = Ups(lab)
    home_assistant = lab.keep(HomeAssistant(lab.new_folder("home-assistant"), "nut", ups.port))
    entities = {e.unique_id.split("-pack_")[1]: e for e in home_assistant.entities()}
    shown = {
        name: (entity.state, entity.attributes.get("unit_of_measurement"))
        for name, entity in entities.items()
    }
    assert shown["battery.charge"] == ("60", "%")
    assert shown["battery.runtime"] == ("10800", "s")
    assert shown["ups.status"] == ("OB DISCHRG", None)
    assert shown["ups.status.display"] == ("On Battery, Battery Discharging", None)
    assert home_assistant.complaints() == []
