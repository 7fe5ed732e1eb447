"""The agent on a real kernel's /dev/i2c-N and /dev/gpiochipN."""

import signal

import pytest
from harness import wait_for
from harness.board import GAUGE, MAX17040, MONITOR, SOC, VCELL
from pytest import approx

UPS = "devices: [{name: ups, board: x1202, interval: 200ms}]\n"
BOTH = """
    devices:
      - {name: ups, board: x1202, interval: 200ms}
      - {name: pack, driver: ina226, bus: 1, address: 0x41, interval: 200ms, shunt_ohms: 0.002,
         battery: {cells_in_series: 3}}
"""
LIMITED = UPS + "charge_limit: {device: ups, stop_above_percent: 80, resume_below_percent: 70}"
NEARLY_FULL = {VCELL: 0xCD00, SOC: 0x5F80}  # 4.1 V, 95.5 %
EXPANDER_LINE = "{chip: expander, line: 3, active: low}"


def wait_for_more_samples(board):
    enough = board.metrics().get("samples_total", device="ups") + 5
    wait_for(lambda: board.metrics().get("samples_total", device="ups") >= enough, "more samples")


def test_a_max17040_and_an_ina226_are_read(board):
    board.start_agent(BOTH)
    board.wait_for_metric("up", 1, device="ups")
    board.wait_for_metric("up", 1, device="pack")
    metrics = board.metrics()
    assert metrics.get("voltage_volts", device="ups") == approx(3.6225, abs=1e-4)
    assert metrics.get("state_of_charge_ratio", device="ups") == approx(0.3506, abs=1e-4)
    assert metrics.get("voltage_volts", device="pack") == approx(11.98)
    assert metrics.get("current_amperes", device="pack") == approx(10)
    assert metrics.get("power_watts", device="pack") == approx(119.8)
    assert metrics.get("device_info", device="ups", emulated="false") == 1
    assert board.bytes_written() == 0
    assert board.stop_agent() == 0


def test_an_unplugged_chip_is_down_alone_and_comes_back(board):
    board.start_agent(BOTH)
    board.wait_for_metric("up", 1, device="ups")
    board.plug_in_only(MONITOR)
    board.wait_for_metric("up", 0, device="ups")
    board.wait_for_metric("up", 1, device="pack")
    metrics = board.metrics()
    assert metrics.get("voltage_volts", device="ups") is None
    assert metrics.get("errors_total", device="ups", kind="nack") > 0
    board.plug_in_only(GAUGE, MONITOR)
    board.wait_for_metric("up", 1, device="ups")


def test_an_address_that_a_kernel_driver_owns_is_refused_with_advice_that_works(board):
    board.bind_linux_driver("max17040_battery", "max17040", GAUGE)
    board.start_agent(UPS)
    board.wait_for_agent_log("`max17040` owns address 0x36")
    assert board.metrics().get("up", device="ups") == 0
    assert "power_supply" in board.agent_log()
    release = "echo 1-0036 | sudo tee /sys/bus/i2c/drivers/max17040/unbind"
    assert release in board.agent_log()
    board.sh(release.replace("sudo ", ""))
    board.wait_for_metric("up", 1, device="ups")


def test_a_missing_bus_is_explained_and_used_once_it_appears(board):
    board.sh("modprobe -r i2c-dev")
    board.start_agent(UPS)
    board.wait_for_agent_log("/dev/i2c-1 does not exist")
    assert "raspi-config" in board.agent_log()
    board.sh("modprobe i2c-dev")
    board.wait_for_metric("up", 1, device="ups")


def test_a_user_without_permission_is_told_which_groups_to_join(board):
    board.start_agent(UPS, user="nobody")
    board.wait_for_agent_log("no permission to open /dev/i2c-1")
    board.wait_for_agent_log("usermod -aG i2c")
    board.wait_for_agent_log("usermod -aG gpio")


def test_the_mains_line_is_read_from_the_chip_with_the_headers_label(board):
    assert board.sh("readlink /run/pinctrl-rp1").endswith("/gpiochip1")
    board.start_agent(UPS)
    board.wait_for_metric("external_power", 1)
    board.set_mains(False)
    board.wait_for_metric("external_power", 0)
    board.set_mains(True)
    board.wait_for_metric("external_power", 1)


def test_a_mains_edge_does_not_wait_for_the_next_sample(board):
    board.start_agent("devices: [{name: ups, board: x1202, interval: 1h}]")
    board.wait_for_metric("external_power", 1)
    board.set_mains(False)
    board.wait_for_agent_log("power_lost")
    board.wait_for_metric("outages_total", 1)
    board.set_mains(True)
    board.wait_for_agent_log("power_restored")
    board.wait_for_metric("external_power", 1)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("{chip: pca9555, line: 6}", "one of: gpio-brcmstb, pinctrl-rp1"),
        ("{line: 99}", "line 99"),
        ("{line: 27}", "held by `vendor-script`"),
    ],
)
def test_a_line_that_cannot_be_had_costs_one_warning_and_no_reading(board, line, cause):
    board.start_agent(
        f"devices: [{{name: ups, board: x1202, interval: 200ms, mains_line: {line}}}]"
    )
    board.wait_for_metric("up", 1)
    board.wait_for_agent_log(cause)
    wait_for_more_samples(board)
    assert board.agent_log().count("WARN") == 1
    assert board.metrics().get("voltage_volts") == approx(3.6225, abs=1e-4)


def start_inhibiting(board):
    board.set_registers(GAUGE, NEARLY_FULL)
    board.start_agent(LIMITED)
    board.wait_for_metric("charging_inhibited", 1)
    assert not board.is_charging_allowed()


def test_without_a_charge_limit_a_full_pack_is_left_to_its_charger(board):
    board.set_registers(GAUGE, NEARLY_FULL)
    board.start_agent(UPS)
    board.wait_for_metric("up", 1)
    wait_for_more_samples(board)
    assert board.is_charging_allowed()
    assert board.bytes_written() == 0


def test_charging_resumes_below_the_lower_level(board):
    start_inhibiting(board)
    board.set_registers(GAUGE, {SOC: 69 * 256})
    board.wait_for_metric("charging_inhibited", 0)
    assert board.is_charging_allowed()


def test_charging_resumes_when_the_gauge_fails(board):
    start_inhibiting(board)
    board.plug_in_only(MONITOR)
    wait_for(board.is_charging_allowed, "the charge line to fall")


def test_charging_resumes_when_the_agent_is_stopped(board):
    start_inhibiting(board)
    assert board.stop_agent() == 0
    assert board.is_charging_allowed()


def test_charging_resumes_when_a_reload_takes_the_limit_away(board):
    start_inhibiting(board)
    board.configure(UPS)
    board.sh("kill -HUP $(cat /tmp/agent/pid)")
    wait_for(board.is_charging_allowed, "the charge line to fall")


def test_charging_resumes_in_an_outage_and_stops_again_after_it(board):
    start_inhibiting(board)
    board.set_mains(False)
    board.wait_for_metric("charging_inhibited", 0)
    assert board.is_charging_allowed()
    board.set_mains(True)
    board.wait_for_metric("charging_inhibited", 1)
    assert not board.is_charging_allowed()


def test_a_limit_moved_to_a_device_listed_earlier_is_recorded_and_frees_the_old_line(board):
    def limit(device):
        return f"""
            devices:
              - {{name: first, driver: max17040, bus: 1, address: 0x41, interval: 200ms,
                 charge_line: {EXPANDER_LINE}}}
              - {{name: ups, board: x1202, interval: 200ms}}
            charge_limit: {{device: {device}, stop_above_percent: 80}}
        """

    def recorded_line():
        return (board.record("charge-line") or {}).get("line")

    board.add_expander()
    board.set_registers(MONITOR, MAX17040 | NEARLY_FULL)
    board.set_registers(GAUGE, NEARLY_FULL)
    board.start_agent(limit("ups"))
    wait_for(lambda: not board.is_charging_allowed(), "charging to stop")
    wait_for(lambda: recorded_line() == 16, "the record of the header's line")

    board.configure(limit("first"))
    board.sh("kill -HUP $(cat /tmp/agent/pid)")
    wait_for(lambda: board.is_expander_line_high(3), "the new line to rise")
    wait_for(lambda: recorded_line() == 3, "the record of the expander's line")
    wait_for_more_samples(board)
    assert board.is_charging_allowed()
    assert board.sh("ls -l /proc/$(cat /tmp/agent/pid)/fd").count("gpio-line") == 2, "mains, and 3"

    # With a broken configuration, the record is all that the stop hook has to go by.
    board.stop_agent(signal.SIGKILL)
    assert board.is_expander_line_high(3)
    board.configure("devices: [")
    board.sh("gaugewatch allow-charging")
    assert not board.is_expander_line_high(3)


def test_a_charge_line_whose_chip_goes_away_is_asked_for_again(board):
    board.add_expander()
    board.set_registers(GAUGE, {VCELL: NEARLY_FULL[VCELL], SOC: 79 * 256})
    board.start_agent(LIMITED.replace("200ms", f"200ms, charge_line: {EXPANDER_LINE}"))
    board.wait_for_metric("up", 1)
    wait_for_more_samples(board)
    assert "WARN" not in board.agent_log()

    board.remove_expander()
    board.set_registers(GAUGE, {SOC: 81 * 256})
    board.wait_for_agent_log("the charge limit has no effect")
    wait_for_more_samples(board)
    assert board.metrics().get("charging_inhibited") == 0

    board.add_expander()
    board.wait_for_metric("charging_inhibited", 1)
    assert board.is_expander_line_high(3)
    board.wait_for_agent_log("the charge line is available again")


def test_the_stop_hook_frees_the_charger_that_a_killed_agent_left_held(board):
    start_inhibiting(board)
    board.stop_agent(signal.SIGKILL)
    assert not board.is_charging_allowed()
    board.sh("gaugewatch allow-charging")
    assert board.is_charging_allowed()


def test_the_stop_hook_works_with_a_configuration_that_has_been_broken(board):
    start_inhibiting(board)
    wait_for(lambda: board.sh("ls /var/lib/gaugewatch/charge-line.v1 2>&-", None), "the record")
    board.stop_agent(signal.SIGKILL)
    board.configure("devices: [")
    board.sh("gaugewatch allow-charging")
    assert board.is_charging_allowed()


@pytest.mark.parametrize("hours", [5, -5])
def test_a_step_of_the_wall_clock_moves_only_the_time_stamps(board, hours):
    rule = "{after_time_on_battery: 1h, hold: 0, startup_grace: 0, dry_run: true}"
    board.start_agent(f"{UPS}shutdown: {rule}")
    board.set_mains(False)
    board.wait_for_metric("outages_total", 1)
    before = board.metrics().get("last_success_timestamp_seconds")
    board.sh(f"date -s @$(($(date +%s) + {hours * 3600}))")
    wait_for_more_samples(board)
    after = board.metrics()
    assert after.get("last_success_timestamp_seconds") - before == approx(hours * 3600, abs=600)
    assert 0 < after.get("time_on_battery_seconds") < 600
    assert after.get("samples_total") + after.get("samples_missed_total") < 3000
    assert after.get("shutdown_pending") == 0


def test_a_command_that_writes_is_refused_beside_a_running_agent(board):
    board.start_agent(UPS)
    board.wait_for_metric("up", 1)
    assert "in use by a running gaugewatch" in board.sh("gaugewatch gauge quick-start", status=1)
    board.sh("flock --exclusive --nonblock /dev/i2c-1 true")
    assert "VCELL" in board.sh("gaugewatch gauge dump")
    assert board.bytes_written() == 0
    board.stop_agent()
    board.sh("gaugewatch gauge quick-start")
    assert board.sh("busybox i2ctransfer -y 1 w1@0x36 0x06 r2") == "0x40 0x00"


def test_scan_writes_nothing_and_prints_a_configuration_that_check_accepts(board):
    config = board.sh("gaugewatch scan 2>/dev/null")
    assert board.bytes_written() == 0
    board.configure(config)
    effective = board.sh("gaugewatch check")
    assert "driver: max17040" in effective
    assert "driver: ina226" in effective


def test_a_scan_that_finds_nothing_says_what_answered_and_what_to_try(board):
    board.plug_in_only(0x3C, 0x76)
    said = board.sh("gaugewatch scan", status=1)
    assert "bus 1: answers came from 0x3C, 0x76" in said
    assert "adding-a-chip" in said
    assert board.bytes_written() == 0
    board.sh("modprobe -r i2c-dev")
    assert "raspi-config" in board.sh("gaugewatch scan", status=1)
