"""The Debian packages: the ARM ones under qemu-user, the amd64 one under a real systemd."""

import re

import pytest
from harness import ROOT, run, wait_for
from harness.board import GAUGE, SOC, VCELL
from harness.package import build_deb

UNIT = ROOT / "packaging/gaugewatch.service"
DROP_INS = "/run/systemd/system/gaugewatch.service.d"
UPS = "devices: [{name: ups, board: x1202}]\n"


@pytest.mark.parametrize(
    ("architecture", "qemu", "libraries"),
    [
        ("arm64", "qemu-aarch64", "/usr/aarch64-linux-gnu"),
        ("armhf", "qemu-arm", "/usr/arm-linux-gnueabihf"),
    ],
)
def test_the_binary_in_an_arm_package_runs_the_demo(lab, tmp_path, architecture, qemu, libraries):
    package = build_deb(lab, architecture)
    assert run("dpkg-deb", "--field", package, "Architecture").stdout.strip() == architecture
    run("dpkg-deb", "--extract", package, tmp_path / "root")
    broker = lab.mosquitto()
    inbox = lab.subscribe(broker)
    program = [qemu, "-L", libraries, tmp_path / "root/usr/bin/gaugewatch"]
    agent = lab.demo("--mqtt", broker.url, program=program)
    for device in ["ups", "pack", "sensor", "satellite"]:
        wait_for(lambda d=device: agent.metrics().get("time_to_empty_seconds", device=d), "outage")
    assert 3 < inbox.wait_for_message("/ups/state").json()["voltage_v"] < 4.3
    assert agent.stop() == 0


def test_the_unit_has_an_exposure_of_at_most_2_out_of_10():
    run("systemd-analyze", "security", "--offline=true", "--threshold=20", UNIT)


@pytest.fixture(scope="module")
def package(module_lab):
    return build_deb(module_lab, "amd64")


@pytest.fixture(scope="module")
def machine(module_lab, package):
    return module_lab.board({"/root/gaugewatch.deb": package})


@pytest.fixture(scope="module")
def first_installation(machine):
    assert machine.sh("getent group i2c gpio", status=2) == ""
    return machine.sh("dpkg --install /root/gaugewatch.deb")


@pytest.fixture
def installed(machine, first_installation):
    """The tests share one installation, and the last of them purges it."""
    machine.reset()
    machine.sh("cp -n /etc/gaugewatch/config.yaml /root/first-config.yaml")
    yield machine
    print(machine.sh("journalctl --unit gaugewatch --lines 40"))
    machine.sh(f"rm -rf {DROP_INS}; systemctl disable --now gaugewatch", status=None)
    machine.sh("cp /root/first-config.yaml /etc/gaugewatch/config.yaml", status=None)


def service(machine, name):
    return machine.sh(f"systemctl show --value --property {name} gaugewatch")


def journal(machine):
    """What the service has printed since it was last started."""
    invocation = service(machine, "InvocationID")
    return machine.sh(f"journalctl --output cat _SYSTEMD_INVOCATION_ID={invocation}")


def opt_in_to_power_off(machine):
    """By the command that the rule's own comment gives."""
    rules = (ROOT / "packaging/allow-power-off.rules").read_text()
    [command] = [line.split("sudo ")[1] for line in rules.splitlines() if "sudo " in line]
    machine.sh(command)


def test_installing_starts_nothing_and_says_what_to_do(installed, first_installation):
    assert "sudo gaugewatch setup" in first_installation
    assert service(installed, "ActiveState") == "inactive"
    installed.sh("gaugewatch check")
    assert (
        installed.sh("systemd-analyze verify --man=no --recursive-errors=no gaugewatch.service")
        == ""
    )
    assert ".TH gaugewatch 1" in installed.sh("zcat /usr/share/man/man1/gaugewatch.1.gz")
    installed.sh(
        "bash -c '. /usr/share/bash-completion/completions/gaugewatch; complete -p gaugewatch'"
    )


def test_the_service_reaches_the_board_from_its_sandbox_and_feeds_the_watchdog(installed):
    installed.sh("systemctl enable --now gaugewatch")
    installed.wait_for_metric("up", 1)
    installed.set_mains(False)
    installed.wait_for_metric("external_power", 0)
    assert installed.sh(f"stat -c %U /proc/{service(installed, 'MainPID')}") == "gaugewatch"
    fed = service(installed, "WatchdogTimestampMonotonic")
    wait_for(lambda: service(installed, "WatchdogTimestampMonotonic") != fed, "the watchdog")
    assert "in use by" in installed.sh("gaugewatch gauge quick-start", status=1)
    installed.sh("flock --exclusive --nonblock /dev/i2c-1 true")
    installed.sh("systemctl stop gaugewatch")
    assert service(installed, "Result") == "success"
    assert installed.sh("find /var/lib/gaugewatch -type f -user gaugewatch")


def test_the_service_reaches_can_from_its_sandbox_and_the_eds_and_dbc_are_installed(installed):
    installed.add_vcan()
    installed.configure(UPS + "can: {interface: vcan0}")
    installed.sh("systemctl start gaugewatch")
    assert installed.sh("candump -L -n 1 -T 60000 vcan0,704:7FF").endswith(("704#00", "704#05"))
    for name in ["gaugewatch.eds", "gaugewatch.dbc"]:
        shipped = installed.sh(f"cat /usr/share/gaugewatch/{name}")
        assert shipped == (ROOT / "packaging/can" / name).read_text().strip()


def test_reloading_takes_a_good_file_and_fails_on_a_bad_one(installed):
    installed.sh("systemctl start gaugewatch")
    pid = service(installed, "MainPID")
    installed.configure("devices: [{name: ups, board: x9999}]")
    installed.sh("systemctl reload gaugewatch", status=1)
    installed.configure(UPS.replace("ups", "renamed"))
    installed.sh("systemctl reload gaugewatch")
    installed.wait_for_metric("up", 1, device="renamed")
    assert service(installed, "MainPID") == pid


@pytest.mark.parametrize("config_afterwards", [None, "devices: [{name: half-edited"])
def test_systemd_frees_the_charger_when_the_agent_is_killed(installed, config_afterwards):
    installed.set_registers(GAUGE, {VCELL: 0xCD00, SOC: 0x5F80})
    installed.configure(UPS + "charge_limit: {device: ups, stop_above_percent: 80}")
    # A restarted agent would set the line itself.
    installed.sh(f"""
        mkdir -p {DROP_INS}
        printf '[Service]\\nRestart=no' >{DROP_INS}/once.conf
        systemctl daemon-reload
        systemctl start gaugewatch
    """)
    wait_for(lambda: not installed.is_charging_allowed(), "charging to stop")
    if config_afterwards:
        installed.configure(config_afterwards)
    installed.sh("systemctl kill --signal KILL gaugewatch")
    wait_for(installed.is_charging_allowed, "the stop hook")


def test_the_service_may_power_off_only_after_opting_in(installed):
    """The hook asks logind from inside the sandbox. Nothing is powered off."""
    ask = (
        "busctl call org.freedesktop.login1 /org/freedesktop/login1 org.freedesktop.login1.Manager"
    )
    answer = "/var/lib/gaugewatch/answer"
    hook = f"[sh, -c, '{ask} CanPowerOff >{answer} 2>&1']"
    installed.configure(UPS + f"hooks: [{{events: [power_lost], command: {hook}, timeout: 1m}}]")
    installed.sh("systemctl start polkit")

    def may_power_off():
        """A fresh agent each time, or the losses of mains would be one outage."""
        installed.set_mains(True)
        installed.sh("systemctl stop gaugewatch; rm -f /var/lib/gaugewatch/*")
        installed.sh("systemctl start gaugewatch")
        installed.wait_for_metric("external_power", 1)
        installed.set_mains(False)
        return wait_for(lambda: installed.sh(f"cat {answer} 2>&-", None), "logind") == 's "yes"'

    assert not may_power_off()
    opt_in_to_power_off(installed)
    wait_for(may_power_off, "polkit to allow it")


def test_an_outage_outlives_a_restart_and_a_hooks_output_reaches_the_journal(installed):
    hook = "[sh, -c, 'echo out: $GAUGEWATCH_EVENT; echo err: $GAUGEWATCH_EVENT >&2']"
    installed.configure(UPS + f"hooks: [{{command: {hook}, timeout: 1m}}]")

    def on_battery_s():
        return installed.metrics().get("time_on_battery_seconds") or 0

    installed.sh("systemctl start gaugewatch")
    installed.wait_for_metric("external_power", 1)
    installed.set_mains(False)
    wait_for(lambda: "err: power_lost" in journal(installed), "the hook's output")
    assert "out: power_lost" in journal(installed)
    wait_for(lambda: on_battery_s() >= 10, "ten seconds on battery")
    installed.sh("flock --nonblock /var/lib/gaugewatch true", status=1)

    before_s = on_battery_s()
    restarted_at = float(installed.sh("cut -d ' ' -f 1 /proc/uptime; systemctl restart gaugewatch"))
    after_s = wait_for(on_battery_s, "the outage's clock")
    since_restart_s = float(installed.sh("cut -d ' ' -f 1 /proc/uptime")) - restarted_at
    assert after_s > max(before_s, since_restart_s)

    # A hook gets its events in order, so a second loss would come before this.
    installed.set_mains(True)
    wait_for(lambda: "out: power_restored" in journal(installed), "the return of mains")
    assert "power_lost" not in journal(installed)
    assert "WARN" not in journal(installed)


def test_the_default_command_powers_off_past_an_inhibitor(lab, package):
    """In a guest of its own, which really is powered off."""
    guest = lab.board({"/root/gaugewatch.deb": package})
    guest.sh("dpkg --install /root/gaugewatch.deb")
    guest.reset()
    guest.configure(UPS + "shutdown: {after_time_on_battery: 3s, hold: 1s, startup_grace: 0}")
    opt_in_to_power_off(guest)
    guest.sh("""
        systemctl start polkit systemd-logind gaugewatch
        systemd-run systemd-inhibit --what=shutdown --mode=block --who=upgrade sleep infinity
    """)
    wait_for(lambda: re.search("upgrade.*block", guest.sh("systemd-inhibit --list")), "the lock")
    guest.wait_for_metric("external_power", 1)
    guest.set_mains(False)
    assert guest.wait() == 0
    # QEMU would also end at a reboot or a panic.
    assert "reboot: Power down" in guest.log()


TRACE = "/sys/kernel/tracing"
X728_MAINS = "/run/pinctrl-rp1/sim_gpio6/pull"


def start_an_outage_on_an_x728(lab, package, command="", when_stopped="true"):
    """In a guest of its own, whose console will show each change of a GPIO output."""
    hook = {"/root/show-trace": ROOT / "tests/interop/guest/show-trace"}
    guest = lab.board({"/root/gaugewatch.deb": package, **hook})
    guest.sh("dpkg --install /root/gaugewatch.deb")
    guest.reset()
    guest.configure(f"""
        devices: [{{name: ups, board: x728}}]
        shutdown: {{after_time_on_battery: 3s, hold: 1s, startup_grace: 0, cut_power: true,
                   {command}}}
    """)
    opt_in_to_power_off(guest)
    stopped = f"echo agent stopped >{TRACE}/trace_marker; {when_stopped}"
    chips = guest.sh(f"""
        cp /root/show-trace /lib/systemd/system-shutdown/zz-show-trace
        echo 'get == 0' >{TRACE}/events/gpio/gpio_value/filter
        echo 1 >{TRACE}/events/gpio/gpio_value/enable
        mkdir -p {DROP_INS}
        printf '[Service]\\nExecStopPost=+/bin/sh -c "{stopped}"' >{DROP_INS}/stopped.conf
        echo pull-down >{X728_MAINS}
        systemctl daemon-reload
        systemctl start polkit systemd-logind gaugewatch
        cat /sys/kernel/debug/gpio
    """)
    [first_line] = re.findall(r"GPIOs (\d+)-.*pinctrl-rp1", chips)
    guest.wait_for_metric("external_power", 1)
    guest.write(X728_MAINS, "pull-up")
    return guest, int(first_line)


def last_steps(guest, first_line):
    """Waits for the guest's end. Gives the agent's stop, each line that was set, and that end."""
    assert guest.wait() == 0
    steps = r"(agent stopped|end of trace)|gpio_value: (\d+) set (\d)|reboot: (Power down|Restart)"
    return [
        f"GPIO{int(line) - first_line} = {level}" if line else mark or end
        for mark, line, level, end in re.findall(steps, guest.log())
    ]


def test_an_outage_ends_in_a_power_off_and_a_pulse_on_the_x728s_line(lab, package):
    steps = last_steps(*start_an_outage_on_an_x728(lab, package))
    pulse = ["GPIO26 = 0", "GPIO26 = 1", "GPIO26 = 0"]
    assert steps == ["agent stopped", *pulse, "end of trace", "Power down"]


def test_a_reboot_sends_nothing_even_after_the_agent_has_asked_for_a_cut(lab, package):
    guest, first_line = start_an_outage_on_an_x728(lab, package, "command: ['true']")
    wait_for(lambda: guest.sh("ls /run/gaugewatch/cut-power.v1 2>&-", None), "the request")
    guest.sh("systemd-run --on-active=1 --timer-property=AccuracySec=1ms systemctl reboot")
    assert last_steps(guest, first_line) == ["agent stopped", "end of trace", "Restart"]


def test_the_host_reboots_if_mains_returns_during_the_halt(lab, package):
    mains_returns = f"echo pull-down >{X728_MAINS}"
    steps = last_steps(*start_an_outage_on_an_x728(lab, package, when_stopped=mains_returns))
    assert steps[-1] == "Restart" and not [step for step in steps if "GPIO" in step]


def test_an_upgrade_restarts_the_service_and_purging_leaves_nothing(installed):
    installed.sh("systemctl enable --now gaugewatch")
    pid = service(installed, "MainPID")
    installed.sh("dpkg --install /root/gaugewatch.deb")
    assert service(installed, "MainPID") not in (pid, "0")
    installed.sh("dpkg --purge gaugewatch")
    assert service(installed, "ActiveState") == "inactive"
    assert installed.sh("find /etc /lib/ /usr /var/lib -name '*gaugewatch*'") == ""
