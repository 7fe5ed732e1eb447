"""The CANopen output on a real kernel's vcan, read by candump, cantools and python canopen."""

import re
import signal

import canopen
import cantools
import pytest
from harness import ROOT, run, wait_for
from harness.board import GAUGE, MONITOR
from pytest import approx

OUR_EDS = ROOT / "packaging/can/gaugewatch.eds"
OUR_DBC = ROOT / "packaging/can/gaugewatch.dbc"
CAN = "can: {interface: vcan0, interval: 500ms}\n"
UPS = "devices: [{name: ups, board: x1202, interval: 200ms}]\n"
TWO_PACKS = """
    devices:
      - {name: a, driver: max17205, shunt_ohms: 0.01, emulate: {recording: /tmp/agent/a.csv},
         battery: {cells_in_series: 2, capacity_mah: 3000}}
      - {name: b, driver: max17205, shunt_ohms: 0.01, emulate: {recording: /tmp/agent/b.csv},
         battery: {cells_in_series: 2, capacity_mah: 3000}}
    can: {interface: vcan0, devices: [a, b], interval: 500ms}
"""
# What each emulated MAX17205 measures: mV, mA, percent and °C.
PACKS = {"a": (7400, -500, 50, 21), "b": (8000, 1200, 80, -5)}
TPDO_IDS = {0x184, 0x284, 0x384, 0x484, 0x185, 0x285, 0x385, 0x485, 0x186, 0x286}
NO_DATA, READ_ONLY = 0x08000024, 0x06010002
EMULATED = 0x80


@pytest.fixture(scope="module")
def oresat(tmp_path_factory):
    """OreSat's files are under the GPL, so they are made here and not kept in the repository."""
    folder = tmp_path_factory.mktemp("oresat")
    run("oresat-configs", "eds", "battery_1", cwd=folder)
    run("oresat-configs", "dbc", cwd=folder)
    return folder


@pytest.fixture
def vcan(board):
    """The board, with vcan0 up and candump listening to every interface."""
    board.add_vcan()
    board.sh("candump -L any >/tmp/agent/frames 2>&1 & echo $! >/tmp/agent/candump")
    wait_for(lambda: "raw" in board.sh("cat /proc/net/can/rcvlist_all"), "candump")
    yield board
    print(board.sh("tail -n 20 /tmp/agent/frames"))
    board.sh("kill $(cat /tmp/agent/candump); ip link delete vcan0", status=None)


@pytest.fixture
def network(vcan):
    """python canopen on this machine, joined to vcan0 by slcanpty on the guest's spare port."""
    vcan.sh("""
        stty raw -echo </dev/ttyS2
        mkfifo /tmp/agent/no-input
        slcanpty /dev/ttyS2 vcan0 <>/tmp/agent/no-input >/dev/null 2>&1 &
        echo $! >/tmp/agent/slcanpty
        until ls -l /proc/$!/fd | grep -q socket; do sleep 0.1; done
    """)
    channel = f"socket://127.0.0.1:{vcan.spare_serial_port}"
    with canopen.Network().connect(interface="slcan", channel=channel, sleep_after_open=0) as net:
        yield net
    vcan.sh("kill $(cat /tmp/agent/slcanpty)")


def add_node(network, eds):
    node = network.add_node(4, str(eds))
    node.sdo.RESPONSE_TIMEOUT = 30
    node.nmt.wait_for_heartbeat(60)
    return node


def start_two_packs(board):
    for name, (millivolts, milliamps, percent, celsius) in PACKS.items():
        row = f"{millivolts / 1000},{milliamps / 1000},{percent},{celsius}"
        header = "time_s,voltage_v,current_a,soc_percent,temperature_c"
        board.write(f"/tmp/agent/{name}.csv", f"{header}\n0,{row}\n60,{row}\n")
    board.start_agent(TWO_PACKS)
    for name in PACKS:
        board.wait_for_metric("up", 1, device=name)


def frames(board):
    """All that candump has seen, as (id, data)."""
    lines = re.findall(r"(\w{3})#(\w*)\n", board.sh("cat /tmp/agent/frames; echo ."))
    return [(int(can_id, 16), bytes.fromhex(data)) for can_id, data in lines]


def next_frames(board, until):
    """The frames from now on, once `until` is true of them."""
    start = len(frames(board))
    return wait_for(lambda: until(new := frames(board)[start:]) and new, "frames")


def next_heartbeats(board, count=2):
    return next_frames(board, lambda new: [it[0] for it in new].count(0x704) >= count)


def check_two_packs(values):
    """`values` has the names of OreSat's DBC. The tolerances are the chip's steps."""
    for number, (millivolts, milliamps, percent, celsius) in enumerate(PACKS.values(), 1):
        pack = {key.removeprefix(f"pack_{number}_"): value for key, value in values.items()}
        assert pack["vbatt"] == approx(millivolts, abs=1)
        # The emulated cells are 6 mV apart.
        for field in ["vcell", "vcell_1", "vcell_avg", "vcell_max", "vcell_min"]:
            assert pack[field] == approx(millivolts / 2 - 3, abs=1), field
        assert pack["vcell_2"] == approx(millivolts / 2 + 3, abs=1)
        for suffix in ["", "_avg", "_max", "_min"]:
            assert pack[f"current{suffix}"] == milliamps
            assert pack[f"temperature{suffix}"] == celsius
        assert pack["reported_state_of_charge"] == percent
        assert pack["full_capacity"] == 3000
        assert pack["reported_capacity"] == approx(3000 * percent / 100, abs=2)


def decode(dbc, captured):
    """The latest value of each signal."""
    decoded = (dbc.decode_message(*frame) for frame in captured)
    return {name: value for signals in decoded for name, value in signals.items()}


def test_captured_frames_decode_to_the_gauges_values_by_oresats_dbc_and_by_ours(vcan, oresat):
    start_two_packs(vcan)
    vcan.wait_for_metric("state", 1, device="a", state="discharging")
    vcan.wait_for_metric("state", 1, device="b", state="charging")
    captured = next_frames(vcan, lambda new: dict(new).keys() == TPDO_IDS | {0x704})
    assert frames(vcan)[0] == (0x704, b"\x00")

    # cantools rejects other parts of OreSat's file.
    [whole] = oresat.glob("*.dbc")
    blocks = re.findall(
        r"^BO_ \d+ battery_1_tpdo_.*?\n\n", whole.read_text(), re.MULTILINE | re.DOTALL
    )
    their_dbc = cantools.database.load_string('VERSION ""\n\n' + "".join(blocks), "dbc")
    assert {message.frame_id for message in their_dbc.messages} == TPDO_IDS
    theirs = decode(their_dbc, [frame for frame in captured if frame[0] != 0x704])
    check_two_packs(theirs)
    assert [theirs[f"pack_{n}_status_discharge_status"] for n in (1, 2)] == [1, 0]
    assert [theirs[f"pack_{n}_status_charge_status"] for n in (1, 2)] == [0, 1]

    ours = decode(cantools.database.load_file(OUR_DBC), captured)
    check_two_packs(ours)
    assert [ours[f"pack_{n}_discharging"] for n in (1, 2)] == [1, 0]
    assert [ours[f"pack_{n}_emulated"] for n in (1, 2)] == [1, 1]
    assert ours["nmt_state"] == "operational"
    assert vcan.stop_agent() == 0


def test_a_client_with_oresats_eds_reads_the_node_stops_it_and_resets_it(vcan, network, oresat):
    start_two_packs(vcan)
    node = add_node(network, oresat / "battery_1.eds")
    values = {
        f"{pack}_{field.name}": node.sdo[pack][field.name].raw
        for pack in ["pack_1", "pack_2"]
        for field in node.object_dictionary[pack].values()
        if not field.name.startswith("time_to")
    }
    check_two_packs(values)
    # 1500 mAh at 500 mA.
    assert node.sdo["pack_1"]["time_to_empty"].raw == approx(3 * 3600, rel=0.1)
    with pytest.raises(canopen.SdoAbortedError) as abort:
        node.sdo.download(0x1017, 0, b"\x64\x00")
    assert abort.value.code == READ_ONLY

    node.nmt.state = "STOPPED"
    wait_for(lambda: frames(vcan)[-1] == (0x704, b"\x04"), "the heartbeat of a stopped node")
    assert set(next_heartbeats(vcan)) == {(0x704, b"\x04")}
    heard = []
    network.subscribe(0x704, lambda _id, data, _time: heard.append(bytes(data)))
    node.nmt.state = "RESET"
    wait_for(lambda: b"\x00" in heard and heard[-1] == b"\x05", "boot-up, then operational")
    next_frames(vcan, lambda new: dict(new).keys() >= TPDO_IDS)


def test_our_eds_has_oresats_layout(oresat):
    ours, theirs = (canopen.import_od(str(eds), 4) for eds in [OUR_EDS, oresat / "battery_1.eds"])

    def describe(dictionary, index, attribute):
        subindexes = theirs[index] if index >= 0x4000 else ours[index]
        entries = [dictionary[index][subindex] for subindex in subindexes]
        return [(entry.data_type, getattr(entry, attribute)) for entry in entries]

    for index in [*range(0x1800, 0x180A), *range(0x1A00, 0x1A0A)]:
        assert describe(ours, index, "default") == describe(theirs, index, "default")
    for index in [0x4000, 0x4001]:
        assert describe(ours, index, "name")[1:] == describe(theirs, index, "name")[1:]


def test_a_client_with_our_eds_discovers_the_tpdos_of_a_gauge_that_knows_little(vcan, network):
    vcan.start_agent(UPS + CAN)
    vcan.wait_for_metric("up", 1, device="ups")
    node = add_node(network, OUR_EDS)
    node.tpdo.read()
    assert [tpdo.enabled for tpdo in node.tpdo.values()] == [True] * 5 + [False] * 5
    assert node.tpdo[1].event_timer == 500
    assert node.tpdo[1].wait_for_reception(60)
    assert node.tpdo[1]["pack_1.vbatt"].raw == approx(3622.5, abs=0.5)
    with pytest.raises(canopen.SdoAbortedError) as abort:
        node.sdo["pack_1"]["current"].read()
    assert abort.value.code == NO_DATA

    captured = next_heartbeats(vcan, 3)
    assert dict(captured).keys() == {0x184, 0x284, 0x185, 0x704}
    values = decode(cantools.database.load_file(OUR_DBC), captured)
    assert (values["pack_1_vcell_2"], values["pack_1_emulated"]) == ("unknown", 0)

    vcan.plug_in_only(MONITOR)
    wait_for(lambda: node.sdo["error_register"].raw == 1, "the error register")
    assert not dict(next_heartbeats(vcan, 3)).keys() & TPDO_IDS
    vcan.plug_in_only(GAUGE, MONITOR)
    next_frames(vcan, lambda new: 0x184 in dict(new))


def can_warnings(board):
    return [line for line in board.agent_log().splitlines() if re.search("WARN.*CAN", line)]


def test_an_interface_that_is_missing_down_or_full_warns_once_and_recovers(vcan):
    add = "ip link add vcan0 type vcan; ip link set vcan0 up"
    # Without an acknowledgement a controller's queue fills, and sending fails with ENOBUFS as here.
    fill, drain = "tc qdisc add dev vcan0 root pfifo limit 0", "tc qdisc delete dev vcan0 root"
    faults = [
        ("true", "is missing", add, True),
        ("ip link set vcan0 down", "is down", "ip link set vcan0 up", True),
        (fill, "no other node acknowledges", drain, False),
        ("ip link delete vcan0", "vcan0 is", add, True),
    ]

    def dropped():
        return vcan.metrics().get("output_dropped_total", output="can")

    vcan.sh("ip link delete vcan0")
    vcan.start_agent(UPS + CAN)
    for count, (damage, cause, repair, boots) in enumerate(faults, 1):
        vcan.sh(damage)
        vcan.wait_for_metric("output_up", 0, output="can")
        enough = dropped() + 10
        wait_for(lambda enough=enough: dropped() >= enough, "several more rounds to be lost")
        assert vcan.metrics().get("up", device="ups") == 1
        start = len(frames(vcan))
        vcan.sh(repair)
        wait_for(lambda n=count: vcan.agent_log().count("works again") == n, "the recovery")
        next_frames(vcan, lambda new: 0x184 in dict(new))
        assert vcan.metrics().get("output_up", output="can") == 1
        assert (frames(vcan)[start] == (0x704, b"\x00")) == boots
        assert len(can_warnings(vcan)) == count
        assert cause in can_warnings(vcan)[-1]


def test_a_reload_keeps_moves_or_ends_the_node_and_a_neighbour_is_warned_of(vcan):
    def reload(config):
        vcan.configure(config)
        vcan.sh(f"kill -{signal.SIGHUP.value} $(cat /tmp/agent/pid)")

    def has_thread():
        return "can" in vcan.sh("cat /proc/$(cat /tmp/agent/pid)/task/*/comm", None).split()

    vcan.start_agent(UPS + CAN)
    next_heartbeats(vcan, 1)
    vcan.sh("cansend vcan0 706#05; cansend vcan0 705#05; cansend vcan0 705#05")
    reload(UPS.replace("ups", "ups, emulate: true") + CAN)
    next_frames(vcan, lambda new: dict(new).get(0x185, b"\0")[-1] & EMULATED)
    assert frames(vcan).count((0x704, b"\x00")) == 1
    [warning] = can_warnings(vcan)
    assert "has the id 5" in warning

    reload(UPS + CAN.replace("}", ", node_id: 8}"))
    wait_for(lambda: (0x708, b"\x00") in frames(vcan), "the new node's boot-up")
    captured = next_frames(vcan, lambda new: new.count((0x708, b"\x05")) >= 2)
    assert dict(captured).keys() == {0x188, 0x288, 0x189, 0x708}
    assert has_thread()
    reload(UPS)
    wait_for(lambda: not has_thread(), "the thread's end")
