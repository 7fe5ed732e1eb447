"""Discovery, as a real Home Assistant core takes it."""

from fake_vcgencmd import HOST_WATTS, pi5_with_undervoltage
from harness import wait_for
from pytest import approx

DEMO_DEVICES = ["ups", "pack", "sensor", "satellite"]
# An entity's name, with its field in the state topic, its device class and its unit.
SENSORS = {
    "Charge": ("soc_percent", "battery", "%"),
    "Voltage": ("voltage_v", "voltage", "V"),
    "Current": ("current_a", "current", "A"),
    "Power": ("power_w", "power", "W"),
    "Sag": ("sag_v", "voltage", "V"),
    "Temperature": ("temperature_c", "temperature", "°C"),
    "Time to empty": ("time_to_empty_s", "duration", "s"),
    "Time to empty, at least": ("time_to_empty_low_s", "duration", "s"),
    "Runtime": ("runtime_s", "duration", "s"),
    "Time to full": ("time_to_full_s", "duration", "s"),
    "Remaining capacity": ("remaining_mah", None, "mAh"),
}
X1202_FIELDS = {
    *("soc_percent", "voltage_v", "rest_voltage_v", "sag_v", "sag_peak_v", "rcomp"),
    *("state", "external_power", "outages", "time_on_battery_s"),
    *("time_to_empty_s", "time_to_empty_low_s", "runtime_s", "time_to_full_s"),
}
# A field, with its entity's id, device class, unit and category. Automations depend on these.
TIMES_AND_HOST = {
    "time_to_empty_low_s": ("sensor.pi_ups_time_to_empty_at_least", "duration", "s", None),
    "runtime_s": ("sensor.pi_ups_runtime", "duration", "s", None),
    "time_to_shutdown_s": ("sensor.pi_ups_time_to_shutdown", "duration", "s", None),
    "host_power_w": ("sensor.pi_ups_host_power", "power", "W", "diagnostic"),
    "host_undervoltage": ("binary_sensor.pi_ups_host_under_voltage", "problem", None, "diagnostic"),
}
SECONDS_IN = {"s": 1, "min": 60, "h": 3600}


def config(broker, *devices):
    listed = ", ".join(f"{{name: {name}, driver: max17040, emulate: true}}" for name in devices)
    return f"""
mqtt: {{url: "{broker.url}", node: pi.shed.example, home_assistant: true}}
devices: [{listed}]
"""


def entities_of(home_assistant, device):
    return {e.name: e for e in home_assistant.entities() if device in e.device.split()}


def wait_until_shown(home_assistant, device):
    def shown():
        voltage = entities_of(home_assistant, device).get("Voltage")
        return voltage and voltage.state not in (None, "unknown", "unavailable")

    wait_for(shown, f"the voltage of {device}")


def mismatches(entities, state):
    """Where Home Assistant differs from a state message."""
    wanted = {"State": state["state"] or "unknown"}
    wanted["External power"] = {True: "on", False: "off", None: "unknown"}[state["external_power"]]
    wrong = [name for name, text in wanted.items() if entities[name].state != text]
    for name, (field, device_class, unit) in SENSORS.items():
        entity = entities.get(name)
        if state[field] is None:
            right = entity is None or entity.state == "unknown"
        elif entity is None or entity.state in ("unknown", "unavailable"):
            right = False
        else:
            shown_unit = entity.attributes["unit_of_measurement"]
            scale = SECONDS_IN[shown_unit] if unit == "s" else 1
            assert unit in (shown_unit, "s")
            assert entity.attributes.get("device_class") == device_class
            right = float(entity.state) * scale == approx(state[field])
        if not right:
            wrong.append(name)
    return wrong


def test_the_demo_appears_with_its_values_and_is_unavailable_once_killed(lab):
    broker = lab.mosquitto()
    inbox = lab.subscribe(broker)
    home_assistant = lab.home_assistant(broker)
    agent = lab.demo("--mqtt", broker.url, "--node", "pi.shed.example")

    def latest(device):
        return inbox.wait_for_message(f"/{device}/state").json()

    def has_every_entity():
        configs = [inbox.wait_for_message(f"/{device}/config").json() for device in DEMO_DEVICES]
        announced = {c["unique_id"] for config in configs for c in config["components"].values()}
        return announced == {entity.unique_id for entity in home_assistant.entities()}

    def shows_outage(device):
        return latest(device)["time_to_empty_s"] and "Time to empty" in entities_of(
            home_assistant, device
        )

    wait_for(lambda: all(map(shows_outage, DEMO_DEVICES)), "an outage")
    agent.freeze()  # so that the values hold still
    wait_for(has_every_entity, "every announced entity")
    for device in DEMO_DEVICES:
        wait_for(
            lambda d=device: not mismatches(entities_of(home_assistant, d), latest(d)),
            f"the values of {device}",
        )
    assert not {"Current", "Temperature"} & entities_of(home_assistant, "ups").keys()

    agent.kill()
    wait_for(lambda: {e.state for e in home_assistant.entities()} == {"unavailable"}, "the will")
    assert home_assistant.complaints() == []


def test_an_x1202_has_the_times_and_the_hosts_meter_and_no_entity_without_a_value(lab):
    broker = lab.mosquitto()
    home_assistant = lab.home_assistant(broker)
    life = "{speed: 120, start_percent: 50, mains_for: 15m, outage_for: 10m}"
    board = f"board: x1202, emulate: {life}"
    settings = f"""
        mqtt: {{url: "{broker.url}", node: pi, home_assistant: true}}
        devices: [{{name: plain, {board}}}, {{name: ups, host_power: pi5, {board}}}]
        shutdown: {{device: ups, below_cell_volts: 3.2, dry_run: true}}
    """
    lab.agent(settings, pi5_with_undervoltage(lab))
    with_value = {}

    def each_has_had_a_value():
        entities = home_assistant.entities()
        known = [e for e in entities if e.state not in (None, "unknown", "unavailable")]
        with_value.update({entity.unique_id: entity for entity in known})
        wanted = {entity.unique_id for entity in entities} | {"gaugewatch:pi:ups:host_power_w"}
        return wanted <= with_value.keys()

    wait_for(each_has_had_a_value, "a value of every entity")

    def fields(device):
        return {key.split(":")[3] for key in with_value if key.split(":")[2] == device}

    assert fields("plain") == X1202_FIELDS
    assert fields("ups") == X1202_FIELDS | {"shutdown_pending", *TIMES_AND_HOST}
    for field, expected in TIMES_AND_HOST.items():
        entity = with_value[f"gaugewatch:pi:ups:{field}"]
        described = map(entity.attributes.get, ["device_class", "unit_of_measurement"])
        assert (entity.entity_id, *described, entity.category) == expected
    assert float(with_value["gaugewatch:pi:ups:host_power_w"].state) == approx(HOST_WATTS, abs=1e-3)
    assert with_value["gaugewatch:pi:ups:host_undervoltage"].state == "on"
    assert home_assistant.complaints() == []


def test_a_restart_does_not_withdraw_the_entities_of_the_hosts_meter(lab):
    broker = lab.mosquitto()
    inbox = lab.subscribe(broker, "homeassistant/#")
    settings = config(broker, "ups").replace("driver: max17040", "board: x1202, host_power: pi5")
    agent = lab.agent(settings, pi5_with_undervoltage(lab))

    def announced(since):
        configs = [message.json()["components"] for message in inbox.messages()[since:]]
        return [it["host_power_w"] for it in configs if "host_power_w" in it]

    wait_for(lambda: announced(0), "the host's meter")
    agent.stop()
    before = len(inbox.messages())
    agent.start()
    wait_for(lambda: any("unique_id" in it for it in announced(before)), "the meter again")
    assert {"platform": "sensor"} not in announced(0)


def test_home_assistant_is_told_again_when_it_restarts(lab):
    broker = lab.mosquitto()
    inbox = lab.subscribe(broker)
    home_assistant = lab.home_assistant(broker)
    # With a mains line, since the voltage alone takes minutes to show an outage.
    agent = lab.agent(config(broker, "ups").replace("driver: max17040", "board: x1202"))
    wait_until_shown(home_assistant, "ups")
    agent.wait_for_metric("outages_total", 1)
    known = {entity.entity_id for entity in home_assistant.entities()}

    home_assistant.stop()
    # With the broker's copy gone, only the agent can bring the device back.
    broker.publish(inbox.wait_for_message("/ups/config").topic, "", "-r")
    home_assistant.start()
    wait_until_shown(home_assistant, "ups")
    assert known <= {entity.entity_id for entity in home_assistant.entities()}
    assert home_assistant.complaints() == []


def test_a_device_that_left_the_configuration_is_removed(lab):
    broker = lab.mosquitto()
    home_assistant = lab.home_assistant(broker)
    agent = lab.agent(config(broker, "kept", "retired"))
    wait_until_shown(home_assistant, "retired")
    agent.stop()

    # The second agent has none of the first one's files.
    lab.agent(config(broker, "kept"))
    wait_for(lambda: not entities_of(home_assistant, "retired"), "the device to go")
    wait_until_shown(home_assistant, "kept")
    assert home_assistant.complaints() == []
