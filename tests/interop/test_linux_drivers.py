"""Our drivers against Linux's own, on the same registers. Tolerances are Linux's rounding."""

import pytest
from harness.board import GAUGE, MONITOR, SOC, VCELL
from harness.process import wait_for
from pytest import approx

# A MAX17055 with 10 mΩ and a 2600 mAh cell, discharging. Linux knows no other chip of the family.
MAX17055 = {
    0x00: 0x0000,  # Status
    0x05: 0x0EA6,  # RepCap
    0x06: 0x4B00,  # RepSOC
    0x08: 0x1980,  # Temp
    0x09: 0xC350,  # VCell
    0x0A: 0xF380,  # Current
    0x10: 0x1388,  # FullCapRep
    0x11: 0x0960,  # TTE
    0x14: 0x0290,  # RCell
    0x17: 0x04D2,  # Cycles
    0x18: 0x1450,  # DesignCap
    0x21: 0x4010,  # DevName
}

# A three-cell laptop pack, discharging. It claims no checksum, which the bus could not give.
SMART_BATTERY = {
    0x03: 0x6081,  # BatteryMode
    0x08: 0x0BB4,  # Temperature
    0x09: 0x2A7C,  # Voltage
    0x0A: 0xFA24,  # Current
    0x0D: 37,  # RelativeStateOfCharge
    0x0F: 2150,  # RemainingCapacity
    0x10: 5810,  # FullChargeCapacity
    0x12: 86,  # AverageTimeToEmpty
    0x13: 0xFFFF,  # AverageTimeToFull
    0x16: 0x00C0,  # BatteryStatus
    0x17: 212,  # CycleCount
    0x18: 6400,  # DesignCapacity
    0x19: 11100,  # DesignVoltage
    0x1A: 0x0021,  # SpecificationInfo
}
HWMON = "/sys/bus/i2c/devices/1-0041/hwmon/*"


def device(settings):
    return f"devices: [{{name: chip, {settings}}}]"


def numbers(board, folder, *names):
    return [int(line) for line in board.sh(f"cd {folder}; cat {' '.join(names)}").split()]


@pytest.mark.parametrize(
    ("chip", "vcell", "soc"),
    [
        ("max17040", 0xB520, 0x230F),
        ("max17040", 0xD190, 0x56A2),
        ("max17041", 0xC380, 0x4B80),
        ("max17043", 0xA010, 0x0180),
        ("max17044", 0xCD00, 0x6400),
        ("max17048", 0xC387, 0x4B80),
        ("max17049", 0xC387, 0x4B80),
        ("max17058", 0xBEEF, 0x3201),
        ("max17059", 0xBEEF, 0x3201),
    ],
)
def test_a_max1704x_reads_as_with_max17040_battery(board, chip, vcell, soc):
    version = 0x0002 if chip < "max17048" else 0x0012
    board.set_registers(GAUGE, {VCELL: vcell, SOC: soc, 0x08: version, 0x16: 0, 0x1A: 0})
    ours = board.read(device(f"driver: {chip}, bus: 1"))
    board.bind_linux_driver("max17040_battery", chip, GAUGE)
    microvolts, percent = numbers(
        board, "/sys/class/power_supply/battery", "voltage_now", "capacity"
    )
    assert ours["voltage_v"] == approx(microvolts / 1e6, abs=1e-4)
    assert int(ours["soc_percent"]) == percent


@pytest.mark.parametrize(("current", "temperature"), [(0xF380, 0x1980), (0x0641, 0xF600)])
def test_a_max17055_reads_as_with_max17042_battery(board, current, temperature):
    board.set_registers(GAUGE, MAX17055 | {0x0A: current, 0x08: temperature}, order="little")
    ours = board.read(device("driver: max17055, bus: 1, shunt_ohms: 0.01"))
    board.bind_linux_driver("max17042_battery", "max17055", GAUGE)
    for field, attribute, scale, tolerance in [
        ("voltage_v", "voltage_now", 1e-6, 1e-4),
        ("current_a", "current_now", 1e-6, 1e-4),
        ("temperature_c", "temp", 0.1, 0.1),
        ("soc_percent", "capacity", 1, 0.5),
        ("remaining_mah", "charge_now", 1e-3, 1e-3),
        ("full_capacity_mah", "charge_full", 1e-3, 1e-3),
        ("design_capacity_mah", "charge_full_design", 1e-3, 1e-3),
        ("cycles", "cycle_count", 0.01, 1e-3),  # Linux passes on the register's percent
    ]:
        [theirs] = numbers(board, "/sys/class/power_supply/max*", attribute)
        assert ours[field] == approx(theirs * scale, abs=tolerance), field
    if ours["current_a"] < 0:
        [seconds] = numbers(board, "/sys/class/power_supply/max*", "time_to_empty_now")
        assert ours["time_to_empty_s"] == approx(seconds, abs=1)


@pytest.mark.parametrize(
    ("chip", "config", "shunt", "bus"),
    [
        ("ina226", 0x4127, 0x1F40, 0x2570),
        ("ina226", 0x4127, 0x8300, 0x1880),
        ("ina219", 0x399F, 0x07D0, 0x5D98),
        ("ina219", 0x399F, 0xFD87, 0x400A),
    ],
)
def test_an_ina2xx_reads_as_with_ina2xx(board, chip, config, shunt, bus):
    # With the calibration that Linux writes, a chip's current register equals its shunt register.
    board.set_registers(MONITOR, {0x00: config, 0x01: shunt, 0x02: bus, 0x04: shunt})
    ours = board.read(device(f"driver: {chip}, bus: 1, address: 0x41, shunt_ohms: 0.01"))
    board.bind_linux_driver("ina2xx", chip, MONITOR)
    millivolts, milliamperes = numbers(board, HWMON, "in1_input", "curr1_input")
    assert ours["voltage_v"] == approx(millivolts / 1000, abs=1e-3)
    assert ours["current_a"] == approx(milliamperes / 1000, abs=1e-3)


@pytest.mark.parametrize(
    ("chip", "device_id", "shunt", "bus"),
    [
        ("ina238", 0x2381, -19440, 0x3C00),
        ("ina237", 0x2371, 1236, 0x0FA1),
        # On this bus a third byte is the next register's first, so that ends in four zeros.
        ("ina228", 0x2281, -19440, 0x1064),
    ],
)
def test_an_ina238_reads_as_with_ina238(board, chip, device_id, shunt, bus):
    # With the calibration that Linux writes, the current register is a quarter of the shunt's.
    results = {0x04: shunt % 0x10000, 0x05: bus, 0x07: shunt // 4 % 0x10000}
    board.set_registers(MONITOR, {0x00: 0, 0x01: 0xFB68, 0x3E: 0x5449, 0x3F: device_id} | results)
    ours = board.read(device(f"driver: {chip}, bus: 1, address: 0x41, shunt_ohms: 0.01"))
    assert board.bytes_written() == 0
    board.bind_linux_driver("ina238", "ina238", MONITOR)
    shunt_mv, millivolts, milliamperes = numbers(board, HWMON, "in[01]_input", "curr1_input")
    assert ours["current_a"] * 10 == approx(shunt_mv, abs=1)
    assert ours["voltage_v"] == approx(millivolts / 1000, abs=1e-3)
    assert ours["current_a"] == approx(milliamperes / 1000, abs=1e-3)


def test_each_channel_of_an_ina3221_reads_as_with_ina3221(board):
    results = dict(enumerate([0xC180, 0x2EE0, 0x0648, 0x1008, 0xFFF8, 0x6590], start=1))
    board.set_registers(MONITOR, {0x00: 0x7127, 0xFF: 0x3220} | results)
    settings = "driver: ina3221, bus: 1, address: 0x41, shunt_ohms: 0.01"
    channels = {n: board.read(device(f"{settings}, channel: {n}")) for n in (1, 2, 3)}
    assert board.bytes_written() == 0
    board.bind_linux_driver("ina3221", "ina3221", MONITOR)
    # Linux has reset the chip, and a real one would now be converting with its defaults.
    board.set_registers(MONITOR, {0x00: 0x7127, 0x0F: 0x0003})
    for n, ours in channels.items():
        millivolts, milliamperes = numbers(board, HWMON, f"in{n}_input", f"curr{n}_input")
        assert ours["voltage_v"] == approx(millivolts / 1000, abs=1e-3)
        assert ours["current_a"] == approx(milliamperes / 1000, abs=1e-3)


@pytest.mark.parametrize(("vcell", "soc"), [(0x333B, 0x4B80), (0x2A01, 0x07FE)])
def test_a_cw2015_is_woken_with_one_byte_and_reads_as_with_cw2015_battery(board, vcell, soc):
    board.plug_in_only(0x62)
    board.set_registers(0x62, {0x00: 0x7300, VCELL: vcell, SOC: soc, 0x08: 0x1800, 0x0A: 0xC000})
    ours = board.read(device("board: ups-lite-1.3"))
    assert board.bytes_written() == 1
    board.bind_linux_driver("cw2015_battery", "cw2015", 0x62)
    supply = "/sys/class/power_supply/cw2015-battery"
    wait_for(lambda: numbers(board, supply, "present") == [1], "Linux's first poll")
    microvolts, percent = numbers(board, supply, "voltage_now", "capacity")
    # Linux's step is 0.1 % short, and it drops the fraction of a millivolt.
    assert ours["voltage_v"] == approx(microvolts / 1e6, rel=1.4e-3)
    assert int(ours["soc_percent"]) == percent


def test_a_smart_battery_reads_as_with_sbs_battery(board):
    board.plug_in_only(0x0B)
    board.set_registers(0x0B, SMART_BATTERY, order="little")
    ours = board.read(device("driver: sbs, bus: 1"))
    assert board.bytes_written() == 0
    board.bind_linux_driver("sbs-battery", "sbs-battery", 0x0B)
    for field, attribute, scale, tolerance in [
        ("voltage_v", "voltage_now", 1e-6, 1e-6),
        ("current_a", "current_now", 1e-6, 1e-6),
        ("temperature_c", "temp", 0.1, 0.11),  # Linux takes 0 °C for 273.1 K
        ("soc_percent", "capacity", 1, 0),
        ("remaining_mah", "charge_now", 1e-3, 1e-3),
        ("full_capacity_mah", "charge_full", 1e-3, 1e-3),
        ("design_capacity_mah", "charge_full_design", 1e-3, 1e-3),
        ("cycles", "cycle_count", 1, 0),
        ("time_to_empty_s", "time_to_empty_avg", 1, 0),
    ]:
        [theirs] = numbers(board, "/sys/class/power_supply/sbs-*", attribute)
        assert ours[field] == approx(theirs * scale, abs=tolerance), field


def test_a_copy_of_an_ina226_is_read_with_one_warning_however_often_it_is_set_up(board):
    board.set_registers(MONITOR, {0xFE: 0x190F, 0xFF: 0x0000})
    board.start_agent(device("driver: ina226, address: 0x41, shunt_ohms: 0.01, interval: 200ms"))
    for addresses, up in [((MONITOR,), 1), ((GAUGE,), 0), ((MONITOR,), 1)]:
        board.plug_in_only(*addresses)
        board.wait_for_metric("up", up)
    assert board.metrics().get("voltage_volts") == approx(11.98)
    assert board.agent_log().count("not TI's INA226") == 1
    assert board.bytes_written() == 0


def test_a_gauge_reads_the_same_directly_and_through_power_supply(board):
    board.set_registers(GAUGE, MAX17055, order="little")
    direct = board.read(device("driver: max17055, bus: 1, shunt_ohms: 0.01"))
    board.bind_linux_driver("max17042_battery", "max17055", GAUGE)
    path = board.sh("echo /sys/class/power_supply/max*")
    through_linux = board.read(device(f"driver: power_supply, path: {path}"))
    for field in ["voltage_v", "current_a", "soc_percent", "temperature_c", "remaining_mah"]:
        assert through_linux[field] == approx(direct[field], abs=1e-3), field
    assert through_linux["cycles"] in (None, direct["cycles"])


def test_power_supply_keeps_what_max17040_battery_can_tell(board):
    board.bind_linux_driver("max17040_battery", "max17040", GAUGE)
    ours = board.read(device("driver: power_supply, path: /sys/class/power_supply/battery"))
    assert ours["voltage_v"] == approx(3.6225, abs=1e-4)
    assert ours["soc_percent"] == 35
    assert ours["current_a"] is None
    # This driver's `online` is always 1, so it says nothing about mains.
    assert ours["external_power"] is None
