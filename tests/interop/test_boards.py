"""What is written to a board's controller, on a real kernel. The chips are plain registers."""

import signal

import pytest
from harness import wait_for

PISUGAR = 0x57
CONTROL = 0x02
# From a real PiSugar 3 on mains: 4.221 V and 100 %.
FULL_PISUGAR = {0x00: 0x03, 0x01: 0x0F, CONTROL: 0xFC, 0x22: 0x10, 0x23: 0x7D, 0x2A: 0x64}
UPS = "devices: [{name: ups, board: pisugar-3, interval: 1h}]\n"
LIMIT = "charge_limit: {stop_above_percent: 80}"
SHUTDOWN = """
shutdown: {after_time_on_battery: 0, hold: 0, startup_grace: 0, cut_power: true,
           command: [touch, /tmp/agent/ran]}
"""


def plug_in_pisugar(board, control=0xFC):
    """A byte is the first half of one of the bus's 16-bit registers."""
    board.plug_in_only(PISUGAR)
    registers = FULL_PISUGAR | {CONTROL: control}
    board.set_registers(PISUGAR, {at: byte << 8 for at, byte in registers.items()})


def register(board, address, number):
    """With the second half, which a word in place of a byte would change."""
    return board.sh(f"busybox i2ctransfer -f -y 1 w1@{address} {number} r2")


def shut_down(board, config):
    board.start_agent(config + SHUTDOWN)
    wait_for(lambda: board.sh("ls /tmp/agent/ran 2>&-", None), "the command")
    board.stop_agent()
    assert board.bytes_written() == 0


@pytest.mark.parametrize("ending", ["stop", "reload", "new settings", "kill"])
def test_a_pisugar_charges_again_when_the_agent_lets_go(board, ending):
    plug_in_pisugar(board)
    board.start_agent(UPS + LIMIT)
    board.wait_for_metric("charging_inhibited", 1)
    assert register(board, PISUGAR, CONTROL) == "0xbc 0x00"
    if ending == "stop":
        assert board.stop_agent() == 0
    elif ending == "kill":
        wait_for(lambda: board.record("charger-device"), "the record")
        board.stop_agent(signal.SIGKILL)
        board.configure("devices: [{name: half-edited")
        board.sh("gaugewatch allow-charging")
    else:
        board.configure(UPS if ending == "reload" else UPS.replace("1h", "30m"))
        board.sh("kill -HUP $(cat /tmp/agent/pid)")
    wait_for(lambda: register(board, PISUGAR, CONTROL) == "0xfc 0x00", "charging")


def test_cut_power_starts_a_pisugars_countdown_unless_mains_is_back(board):
    plug_in_pisugar(board, control=0x6C)
    shut_down(board, UPS)
    plug_in_pisugar(board, control=0xEC)
    assert board.sh("gaugewatch cut-power 2>&-") == "reboot"
    assert board.bytes_written() == 0
    plug_in_pisugar(board, control=0x6C)
    assert board.sh("gaugewatch cut-power 2>&-") == ""
    assert register(board, PISUGAR, CONTROL) == "0x5c 0x00"
    assert register(board, PISUGAR, 0x09) == "0x05 0x00"


def test_cut_power_arms_a_waveshare_d_with_one_byte(board):
    board.plug_in_only(0x2D, 0x43)
    # 3.6 V, and 10 mV on the shunt, which on this board is a drain of 1 A.
    board.set_registers(0x43, {0x00: 0x399F, 0x01: 1000, 0x02: 900 << 3})
    shut_down(board, "devices: [{name: ups, board: waveshare-ups-hat-d}]")
    assert board.sh("gaugewatch cut-power 2>&-") == ""
    assert (register(board, 0x2D, 0x01), board.bytes_written()) == ("0x55 0x00", 1)


def test_the_host_reboots_if_mains_returns_in_mid_pulse_and_the_power_stays_on(board):
    lines = "/run/pinctrl-rp1"
    # An X728's line is high when mains is lost.
    board.write(f"{lines}/sim_gpio6/pull", "pull-up")
    shut_down(board, "devices: [{name: ups, board: x728, power_off_pulse: 10s}]")
    board.sh("gaugewatch cut-power >/tmp/agent/answer 2>>/tmp/agent/log &")
    wait_for(lambda: board.sh(f"cat {lines}/sim_gpio26/value") == "1", "the pulse")
    board.write(f"{lines}/sim_gpio6/pull", "pull-down")
    board.wait_for_agent_log("told to switch off")
    assert board.sh(f"cat {lines}/sim_gpio26/value") == "0"
    assert wait_for(lambda: board.sh("cat /tmp/agent/answer"), "the answer") == "reboot"
