"""Each of `gaugewatch doctor`'s checks, passing and failing. Most run in the guest, on the package."""

import re

import pytest
from harness import free_port, gaugewatch, run, wait_for
from harness.board import GAUGE, MAX17040
from harness.package import board_with_package

CONFIG = """
devices: [{name: ups, board: x1202}]
shutdown: {below_cell_volts: 3.2}
hooks: [{command: [/usr/local/bin/tell-me, s3cret]}]
"""
RULE_LINK = "/etc/polkit-1/rules.d/60-gaugewatch.rules"
CHECKS = [
    "Configuration",
    "I2C",
    "Kernel driver",
    "Battery",
    "Mains line",
    "Charge line",
    "config.txt",
    "Vendor scripts",
    "Boot EEPROM",
    "Shutdown",
    "Shutdown command",
    "Right to power off",
    "Hook",
    "State folder",
    "Service",
    "Agent",
]


def lines(output, verdict):
    """What each check with this verdict says, its fix included."""
    return dict(re.findall(rf"^{verdict} +([^:]+): (.*(?:\n +Fix: .*)?)", output, re.MULTILINE))


def assert_faults(output, expected):
    faults = lines(output, "FAIL")
    assert faults.keys() == expected.keys(), output
    for check, (cause, fix) in expected.items():
        assert re.search(f"{re.escape(cause)}.*\n +Fix: .*{re.escape(fix)}", faults[check]), output
    assert "s3cret" not in output


def set_eeprom(pi, value):
    pi.write("/usr/bin/rpi-eeprom-config", f"#!/bin/sh\necho '[all]\nPOWER_OFF_ON_HALT={value}'")


@pytest.fixture(scope="module")
def machine(module_lab):
    return board_with_package(module_lab)


@pytest.fixture
def pi(machine):
    """A Pi with nothing wrong, once its service is started."""
    machine.sh("systemctl stop gaugewatch")
    machine.reset()
    machine.configure(CONFIG)
    set_eeprom(machine, 1)
    machine.sh(f"""
        mkdir -p /boot/firmware
        printf 'dtparam=i2c_arm=on\\n#gpio=16=pu\\n' >/boot/firmware/config.txt
        cp /bin/true /usr/local/bin/tell-me
        chmod +x /usr/bin/rpi-eeprom-config /usr/local/bin/tell-me
        ln -sf /usr/share/gaugewatch/allow-power-off.rules {RULE_LINK}
        systemctl restart polkit
        systemctl --quiet enable gaugewatch
    """)
    return machine


def test_every_check_passes_on_a_sound_pi_and_nothing_is_changed(pi):
    pi.sh("systemctl start gaugewatch; touch /tmp/before")
    output = pi.sh("gaugewatch doctor")
    assert list(lines(output, "ok")) == CHECKS, output
    assert max(map(len, output.splitlines())) <= 80 and "s3cret" not in output
    assert pi.bytes_written() == 0
    assert pi.sh("find /etc /boot /run/gaugewatch -newer /tmp/before") == ""


def test_many_faults_are_all_listed_each_with_its_fix(pi):
    pi.configure(CONFIG.replace("x1202", "x1202, mains_line: {line: 27}"))
    pi.bind_linux_driver("max17040_battery", "max17040", GAUGE)
    set_eeprom(pi, 0)
    script = pi.sh(f"""
        echo gpio=16=pu >>/boot/firmware/config.txt
        chmod -x /usr/local/bin/tell-me
        rm {RULE_LINK}; systemctl restart polkit
        mkdir -m 755 /var/lib/gaugewatch
        mkfifo /tmp/merged.py
        sh /tmp/merged.py s3cret >&- 2>&- & echo $!
    """)
    output = pi.sh("gaugewatch doctor", status=1)
    pi.sh(f"kill {script}")
    expected = {
        "Kernel driver": ("`max17040` owns address 0x36", "unbind"),
        "Mains line": ("line 27 is held by `vendor-script`", "stop that program"),
        "config.txt": ("`gpio=16=pu` in /boot/firmware/config.txt", "remove"),
        "Vendor scripts": ("/tmp/merged.py is running", f"systemctl status {script}"),
        "Boot EEPROM": ("POWER_OFF_ON_HALT is not 1", "rpi-eeprom-config --edit"),
        "Right to power off": ("does not have it", RULE_LINK),
        "Hook": ("/usr/local/bin/tell-me", "chmod +x"),
        "State folder": ("cannot write to /var/lib/gaugewatch", "agent's user"),
        "Service": ("not running", "systemctl enable --now gaugewatch"),
    }
    assert_faults(output, expected)
    assert output.endswith("9 faults were found.")


def test_faults_of_the_settings_and_of_the_sandbox(pi):
    pi.sh("systemctl start gaugewatch; systemctl --quiet disable gaugewatch")
    pi.configure("""
        devices: [{name: ups, board: x728, charge_line: {line: 27}, power_off_line: {line: 99}}]
        shutdown: {below_cell_volts: 3.2, command: [/home/pi/stop]}
        hooks: [{command: [sudo, wall]}]
        state_dir: /srv/state
        http: {listen: '127.0.0.1:17041'}
    """)
    pi.plug_in_only(0x41)
    expected = {
        "Battery": ("does not answer", "contacts"),
        "Charge line": ("line 27 is held", "stop that program"),
        "Power-off line": ("line 99", "check the line's number"),
        "Shutdown": ("stays on after the halt", "cut_power: true"),
        "Shutdown command": ("hides `/home/pi/stop`", "/usr/local/bin"),
        "Hook": ("`sudo` does not work", "without it"),
        "State folder": ("/srv/state read-only", "ReadWritePaths=/srv/state"),
        "Service": ("does not start at boot", "enable"),
        "Agent": ("nothing listens at http://127.0.0.1:17041", "reload"),
    }
    assert_faults(pi.sh("gaugewatch doctor", status=1), expected)

    pi.configure("devices: [{name: ups, board: x728}]")
    assert "Power-off line" in lines(pi.sh("gaugewatch doctor", status=1), "ok")


def test_i2c_that_is_off_or_forbidden_to_the_service_is_named(pi):
    pi.sh("systemctl start gaugewatch; chgrp root /dev/i2c-1")
    expected = {"I2C": ("no permission to open /dev/i2c-1", "usermod -aG i2c")}
    assert_faults(pi.sh("gaugewatch doctor", status=1), expected)
    pi.sh("systemctl stop gaugewatch; modprobe -r i2c-registers; systemctl start gaugewatch")
    expected = {"I2C": ("/dev/i2c-1 does not exist", "raspi-config")}
    assert_faults(pi.sh("gaugewatch doctor", status=1), expected)
    pi.sh("modprobe i2c-registers")
    pi.set_registers(GAUGE, MAX17040)


def test_a_secret_is_read_as_the_service_would_read_it(pi):
    pi.configure(CONFIG + "mqtt: {url: 'mqtt://a@127.0.0.1:1', password_file: /root/password}")
    pi.sh(
        "umask 077; echo s3cret >/root/password; echo 'SECRET=\"s3cret\"' >/etc/default/gaugewatch"
    )
    assert "/root/password" in lines(pi.sh("gaugewatch doctor", status=1), "FAIL")["Configuration"]
    pi.configure(CONFIG + "mqtt: {url: 'mqtt://a@127.0.0.1:1', password_env: SECRET}")
    output = pi.sh("gaugewatch doctor", status=1)
    assert "Configuration" in lines(output, "ok") and "s3cret" not in output


def test_without_sudo_it_says_what_it_could_not_check(pi):
    pi.sh("systemctl start gaugewatch")
    output = pi.sh("setpriv --reuid nobody --regid nogroup --groups i2c,gpio gaugewatch doctor")
    assert lines(output, "note").keys() == {"Right to power off", "State folder"}


def test_the_agent_does_not_call_a_shutdown_armed_that_would_be_refused(pi):
    pi.sh(f"rm {RULE_LINK}; systemctl restart polkit; systemctl start gaugewatch")
    wait_for(lambda: "Shutdown is not working." in pi.sh("gaugewatch status"), "the refusal")
    assert "not working" in lines(pi.sh("gaugewatch doctor", status=1), "FAIL")["Agent"]
    pi.sh(f"ln -s /usr/share/gaugewatch/allow-power-off.rules {RULE_LINK}")
    pi.sh("systemctl restart polkit; systemctl reload gaugewatch")
    wait_for(lambda: "Shutdown is armed." in pi.sh("gaugewatch status"), "the right")


def test_a_host_without_polkit_is_told_to_install_it(pi):
    files = "/usr/share/dbus-1/system-services/org.freedesktop.PolicyKit1.service /etc/polkit-1"
    pi.sh(f"systemctl stop polkit; for it in {files}; do mv $it $it.away; done")
    try:
        pi.sh("systemctl reload dbus; systemctl start gaugewatch")
        wait_for(lambda: "Shutdown is not working." in pi.sh("gaugewatch status"), "the refusal")
        faults = lines(pi.sh("gaugewatch doctor", status=1), "FAIL")
        assert "apt install polkitd" in faults["Right to power off"]
    finally:
        pi.sh(f"for it in {files}; do mv $it.away $it; done; systemctl reload dbus")


def test_an_agent_that_has_not_been_told_of_the_shutdown_rules_is_a_fault(lab):
    agent = lab.agent("devices: [{name: ups, board: x1202, emulate: true}]")
    assert "Agent" in lines(gaugewatch("doctor", "--config", agent.config_path).stdout, "ok")
    with agent.config_path.open("a") as file:
        file.write("shutdown: {below_percent: 5, command: [TOKEN=s3cret, 'true']}\n")
    expected = {"Shutdown command": ("TOKEN=", "path"), "Agent": ("other shutdown rules", "reload")}
    assert_faults(gaugewatch("doctor", "--config", agent.config_path, status=1).stdout, expected)


def doctor(folder, settings, status):
    """Outside the guest, on an emulated battery."""
    (folder / "config.yaml").write_text(
        "devices: [{name: ups, board: x1202, emulate: true}]\nstate_dir: state\n"
        f"http: {{listen: '127.0.0.1:{free_port()}'}}\n{settings}\n"
    )
    done = gaugewatch("doctor", "--config", folder / "config.yaml", status=status)
    assert not (folder / "state").exists()
    return done.stdout + done.stderr


def test_the_broker_is_tried_without_disturbing_the_running_agent(lab, tmp_path):
    run("mosquitto_passwd", "-c", "-b", tmp_path / "users", "ann", "s3cret")
    broker = lab.mosquitto(f"password_file {tmp_path}/users")
    settings = f"mqtt: {{url: 'mqtt://ann:s3cret@127.0.0.1:{broker.port}'}}"
    agent = lab.agent(f"devices: [{{name: ups, board: x1202, emulate: true}}]\n{settings}")
    agent.wait_for_metric("mqtt_connected", 1)
    output = doctor(tmp_path, settings, status=0)
    assert "MQTT broker" in lines(output, "ok") and "s3cret" not in output
    assert "closed the connection" not in agent.log() and "already connected" not in broker.log()

    output = doctor(tmp_path, settings.replace("s3cret", "s3cret2"), status=1)
    assert_faults(output, {"MQTT broker": ("refuses the login", "password")})
    broker.stop()
    assert_faults(doctor(tmp_path, settings, status=1), {"MQTT broker": (broker.url, "mqtt.url")})


@pytest.mark.parametrize(
    "settings",
    [
        "mqtt: {url: 'mqtt://a', password:s3cret}",
        "mqtt: {url: 'http://ann:s3cret@a'}",
        "mqtt: mqtt://ann:s3cret@a",
        "mqtt: {url: 'mqtt://a', password: [s3cret]}",
        "mqtt: {url: 'mqtt://a', password: *s3cret}",
        "mqtt: {url: 'mqtt://a', password: a,s3cret}",
        "mqtt: {url: 'mqtt://a', 'password': a,s3cret}",
        "hooks: [{command: curl -u ann:s3cret}]",
    ],
)
def test_a_mistake_beside_a_secret_is_located_and_not_quoted(tmp_path, settings):
    output = doctor(tmp_path, settings, status=1)
    assert f"{tmp_path}/config.yaml:4" in lines(output, "FAIL")["Configuration"]
    assert "s3cret" not in output
