"""`gaugewatch setup` from the installed package, on a real kernel's I2C, GPIO and systemd."""

import csv
import re
from dataclasses import replace

import judge
import pytest
import situations
import yaml
from harness import ROOT, gaugewatch, wait_for
from harness.board import GAUGE, SOC, VCELL
from harness.package import board_with_package
from harness.terminal import Terminal
from model import built_in_curve, simulate

CONFIG = "/etc/gaugewatch/config.yaml"
RULE_LINK = "/etc/polkit-1/rules.d/60-gaugewatch.rules"
HAT = 0x42
X1202 = "gaugewatch setup --board x1202 --capacity-mah 12000"


@pytest.fixture(scope="module")
def machine(module_lab):
    machine = board_with_package(module_lab)
    machine.drive_mains_line()
    return machine


@pytest.fixture
def pi(machine):
    """Just installed, on an X1202 at 4.1 V and 95.5 %. The last test powers it off."""
    machine.sh(f"""
        systemctl disable --now gaugewatch
        rm -f /etc/gaugewatch/* {RULE_LINK}
        cp /root/first-config.yaml {CONFIG}
    """)
    machine.reset()
    machine.set_registers(GAUGE, {VCELL: 0xCD00, SOC: 0x5F80})
    machine.plug_in_only(GAUGE)
    return machine


def set_hat(pi, volts, shunt_mv):
    """An INA219 as it powers up. Its steps are 10 µV, and 4 mV from bit 3."""
    shunt, bus = round(shunt_mv * 100) & 0xFFFF, round(volts / 0.004) << 3 | 2
    pi.set_registers(HAT, {0: 0x399F, 1: shunt, 2: bus})


def fit_hat(pi, volts, shunt_mv):
    pi.plug_in_only(HAT)
    set_hat(pi, volts, shunt_mv)


def pull_the_plug(terminal, pull, put_back):
    terminal.expect("Pull the board's power plug")
    pull()
    terminal.type("\r")
    terminal.expect("Put the plug back")
    put_back()
    terminal.type("\r")


def is_running(pi):
    return pi.sh("systemctl is-active gaugewatch", None) == "active"


def is_untouched(pi):
    pi.sh(f"cmp /root/first-config.yaml {CONFIG}")
    return pi.sh("ls /etc/gaugewatch") == "config.yaml"


def assert_shuts_down_rightly(config, board, folder):
    """On the judge's simulated logs: at the end of an outage, and never on mains."""
    on_mains = replace(board, **{**situations.CALM, "start_charge": 0.06})
    for case in [board, on_mains]:
        rows, volts = simulate(case, built_in_curve())
        judge.write_inputs(case, rows, folder)
        (folder / "config.yaml").write_text(config)
        done = gaugewatch("replay", "log.csv", "--config", "config.yaml", "--events", cwd=folder)
        events = [
            (float(it["time_s"]), it["event"]) for it in csv.DictReader(done.stdout.split("\n"))
        ]
        assert judge.faults(case, rows, volts, events) == []


def test_a_reversed_waveshare_sensor_is_corrected(pi, tmp_path):
    """The preset takes a positive current for charging. This board shows a drain that way."""
    fit_hat(pi, 8.2, -30)
    terminal = Terminal(pi, "gaugewatch setup")
    terminal.answer("Which is yours?", "waveshare-ups-hat-b")
    terminal.answer("One cell's capacity", "3000 mAh")
    terminal.answer("How many cells", "3")
    terminal.expect("sets of 2")
    terminal.answer("How many cells", "2")
    terminal.answer("Run the plug test?", "y")
    pull_the_plug(terminal, lambda: set_hat(pi, 8.0, 70), lambda: set_hat(pi, 8.2, -30))
    terminal.expect("wired the other way round")
    for question, keys in [("Write it?", "y"), ("Allow it to", "n"), ("Run them?", "n")]:
        terminal.answer(question, keys)
    assert terminal.wait() == 0
    assert not is_running(pi) and pi.sh(f"ls {RULE_LINK} 2>&-", None) == ""

    config = pi.sh(f"cat {CONFIG}")
    set_hat(pi, 8.0, 70)
    assert pi.read(config)["current_a"] == pytest.approx(-0.7)
    assert yaml.safe_load(config)["devices"][0]["battery"] == {"capacity_mah": 3000}
    assert_shuts_down_rightly(config, situations.HAT, tmp_path)


@pytest.mark.parametrize(
    ("unplugged", "status", "said"),
    [
        ((8.0, -70), 0, "carried this machine with 0.70 A"),
        ((8.2, 30), 1, "did not follow the plug"),
        ((8.0, 320), 1, "beyond the sensor's range"),
    ],
)
def test_a_sensor_is_not_turned_round_if_it_is_right_or_shows_nothing(pi, unplugged, status, said):
    fit_hat(pi, 8.2, 30)
    flags = "--board waveshare-ups-hat-b --yes --plug-test yes --start no"
    terminal = Terminal(pi, f"gaugewatch setup {flags}")
    pull_the_plug(terminal, lambda: set_hat(pi, *unplugged), lambda: set_hat(pi, 8.2, 30))
    terminal.expect(said)
    assert terminal.wait() == status
    assert "positive_current" not in pi.sh(f"cat {CONFIG}")


@pytest.mark.parametrize(
    ("board", "registers", "said"),
    [
        ("x1202", {VCELL: 0xB520, SOC: 0x0A00}, "the battery is low, at 10 %"),
        ("x1202", {VCELL: 0xA280, SOC: 0x5F80}, "the battery is low"),
        ("x728", {}, "this is another board than you named"),
    ],
)
def test_the_plug_test_is_refused_on_a_low_pack_or_the_wrong_board(pi, board, registers, said):
    if registers:
        pi.set_registers(GAUGE, registers)
    terminal = Terminal(pi, f"gaugewatch setup --board {board} --yes --plug-test yes")
    terminal.expect(said)
    assert terminal.wait() == 1 and "Pull the board's" not in terminal.screen()
    assert is_untouched(pi)


def test_the_plug_test_is_refused_without_a_battery(pi):
    fit_hat(pi, 1.2, 0)
    terminal = Terminal(pi, "gaugewatch setup --board waveshare-ups-hat-b --yes --plug-test yes")
    terminal.expect("no battery")
    assert terminal.wait() == 1 and is_untouched(pi)


def test_a_mains_line_that_does_not_move_fails_the_plug_test(pi):
    terminal = Terminal(pi, f"{X1202} --yes --plug-test yes")
    pull_the_plug(terminal, lambda: None, lambda: None)
    terminal.expect("did not notice the plug")
    assert terminal.wait() == 1 and is_untouched(pi)


@pytest.mark.parametrize("interrupt", [lambda it: it.type("\x03"), Terminal.kill])
def test_an_interrupted_plug_test_changes_nothing_and_starts_the_service_again(pi, interrupt):
    pi.sh("systemctl start gaugewatch")
    terminal = Terminal(pi, X1202)
    terminal.answer("Run the plug test?", "y")
    terminal.expect("Pull the board's power plug")
    assert not is_running(pi)
    interrupt(terminal)
    assert terminal.wait() != 0
    wait_for(lambda: is_running(pi), "the service")
    assert is_untouched(pi)


def test_flags_answer_everything_and_a_second_run_keeps_the_owners_settings(pi):
    mine = "# My hook.\nhooks:\n- command: ['true', s3cret]\n"
    old = f"devices: [{{name: shed, driver: max17040}}]\n{mine}"
    pi.configure(old)
    pi.sh(f"chown root:gaugewatch {CONFIG}; chmod 640 {CONFIG}")
    assert "give --plug-test yes or --plug-test no" in pi.sh(X1202, status=2)

    output = pi.sh(f"{X1202} --yes")
    assert "No fault was found" in output and "s3cret" not in output
    config = pi.sh(f"cat {CONFIG}") + "\n"
    assert mine in config and yaml.safe_load(config)["devices"][0]["name"] == "shed"
    assert pi.sh(f"stat -c '%a %G' {CONFIG}") == "640 gaugewatch"
    assert pi.sh(f"cat {CONFIG}.old-1") == old.strip()
    assert pi.sh(f"stat -c %a {CONFIG}.old-1") == "640"

    assert "already has these settings" in pi.sh(f"{X1202} --yes --start no")
    assert pi.sh("ls /etc/gaugewatch").split() == ["config.yaml", "config.yaml.old-1"]
    assert "does not fit what was found" in pi.sh(
        "gaugewatch setup --board pijuice --yes", status=2
    )


def test_a_chip_on_an_unlisted_board_is_described_by_its_owner(pi):
    pi.plug_in_only(0x41)
    flags = "--board ina226 --shunt-ohms 0.002 --cells-in-series 4 --chemistry lifepo4"
    pi.sh(f"gaugewatch setup {flags} --yes --start no")
    config = pi.sh(f"cat {CONFIG}")
    assert yaml.safe_load(config)["shutdown"]["below_cell_volts"] == 2.8
    assert pi.read(config)["current_a"] == pytest.approx(10)

    pi.plug_in_only(GAUGE)
    pi.sh("gaugewatch setup --board max17040 --cells-in-series 2 --chemistry lipo --yes --start no")
    assert pi.read(pi.sh(f"cat {CONFIG}"))["voltage_v"] == pytest.approx(8.2)


def test_the_guides_commands_lead_from_the_package_to_a_real_shutdown(pi, tmp_path):
    guide = (ROOT / "docs/x1202.md").read_text()
    commands = re.findall(r"^    ((?:sudo|gaugewatch) .*)$", guide, re.MULTILINE)
    assert len(commands) <= 5
    # The others are the Pi's own programs, which the guest does not have.
    setup, status = (it.removeprefix("sudo ") for it in commands if "gaugewatch" in it)

    terminal = Terminal(pi, setup)
    terminal.expect("4  x1202")
    terminal.answer("Which is yours?", "4")
    terminal.answer("One cell's capacity", "3000")
    terminal.answer("How many cells", "4")
    terminal.expect("save your work first")
    terminal.answer("Run the plug test?", "y")
    pull_the_plug(terminal, lambda: pi.set_mains(False), lambda: pi.set_mains(True))
    terminal.expect("capacity_mah: 12000")
    assert is_untouched(pi) and pi.bytes_written() == 0
    for question in ["Write it?", "Allow it to power off?", "Run them?"]:
        terminal.answer(question, "y")
    terminal.expect("No fault was found")
    assert re.match(r"On mains\..*Shutdown is armed\.", pi.sh(status))
    assert_shuts_down_rightly(pi.sh(f"cat {CONFIG}"), situations.X1202, tmp_path)

    # A cancelled test leaves the usual rules in force.
    terminal.answer("Test the shutdown now?", "y")
    terminal.expect("Waiting for you")
    assert [line for line in terminal.screen().split("\n") if len(line) > 80] == []
    print(terminal.screen())
    terminal.kill()
    wait_for(lambda: "reloaded" in pi.sh("journalctl -u gaugewatch -n 3"), "the reload")

    terminal = Terminal(pi, f"{X1202} --yes --plug-test yes --shutdown-test yes")
    pull_the_plug(terminal, lambda: pi.set_mains(False), lambda: pi.set_mains(True))
    terminal.expect("Pull the plug now")
    pi.set_mains(False)
    assert pi.wait() == 0
    assert "reboot: Power down" in pi.log()
