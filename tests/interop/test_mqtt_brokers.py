"""Brokers and networks as people have them: shared names, silent name servers, and limits."""

import json
import os
import zlib
from contextlib import closing

import pytest
from harness import ROOT, Mosquitto, wait_for
from harness.mocks import NameServer, RateLimitedBroker

UPS = "devices: [{name: ups, board: x1202, interval: 500ms, emulate: true}]\n"


def warnings(agent):
    return [line for line in agent.log().splitlines() if "WARN" in line and "event=" not in line]


def agent_with_backlog(lab, url, count):
    """Its backlog has `count` numbered messages, in the format of docs/development/stored-formats.md."""
    state = lab.new_folder("state")
    (state / "backlog").mkdir()
    bodies = [f"state\tups\t{json.dumps({'number': number})}" for number in range(count)]
    lines = [f"{zlib.crc32(body.encode()):08x} {body}\n" for body in bodies]
    for file, first in enumerate(range(0, count, 150), 1):
        text = "gaugewatch backlog 1\n" + "".join(lines[first : first + 150])
        (state / f"backlog/{file:010}.log").write_text(text)
    return lab.agent(f"{UPS}mqtt: {{url: '{url}', node: pi}}\nstate_dir: {state}")


def wait_until_drained(agent):
    def is_drained():
        metrics = agent.metrics()
        return metrics.get("mqtt_connected") and metrics.get("mqtt_backlog_bytes") == 0

    wait_for(is_drained, "the backlog to drain")
    assert agent.metrics().get("mqtt_dropped_total") == 0


def numbers(payloads):
    return {json.loads(payload).get("number") for payload in payloads} - {None}


def test_two_agents_of_one_name_each_warn_once_and_then_keep_quiet(lab):
    broker = lab.mosquitto()
    agents = [lab.agent(f"{UPS}mqtt: {{url: '{broker.url}', node: raspberrypi}}") for _ in "ab"]

    def about_the_broker():
        return [[it for it in agent.log().splitlines() if broker.url in it] for agent in agents]

    def connections():
        return broker.log().count("New client connected")

    for agent in agents:
        agent.wait_for_log("mqtt.node")
    said, so_far = about_the_broker(), connections()
    # By the second of these, one agent has both come back and been thrown off again.
    wait_for(lambda: connections() >= so_far + 2, "more takeovers")
    assert about_the_broker() == said
    for agent in agents:
        [warning] = warnings(agent)
        assert "`raspberrypi`" in warning


def test_the_second_name_server_is_used_when_the_first_is_silent(lab):
    """The agent has its own /etc/resolv.conf, with the resolver's usual wait of 5 s."""
    first, second = (f"127.53.{os.getpid() % 256}.{host}" for host in (1, 2))
    resolv = lab.new_folder("etc") / "resolv.conf"
    resolv.write_text(f"nameserver {first}\nnameserver {second}\n")
    mount = f'mount --bind {resolv} /etc/resolv.conf && exec "$@"'
    config = f"{UPS}mqtt: {{url: 'mqtt://broker.test:{lab.mosquitto().port}'}}"
    with closing(NameServer(first, silent=True)) as silent, closing(NameServer(second)):
        agent = lab.agent(config, wrapper=["unshare", "--mount", "sh", "-c", mount, "sh"])
        wait_for(lambda: "broker.test" in agent.log(), "a verdict")
        assert "connected to" in agent.log() and not warnings(agent)
        assert silent.queries > 0


@pytest.mark.parametrize("settings", ["ours", "stock"])
def test_our_mosquitto_settings_keep_a_whole_backlog_for_an_absent_subscriber(lab, settings):
    folder = lab.new_folder("mosquitto")
    ours = (ROOT / "docker/mosquitto.conf").read_text().split("\n", 1)[1]
    ours = ours.replace("/mosquitto/data", str(folder))
    broker = lab.keep(Mosquitto(folder, ours if settings == "ours" else "allow_anonymous true"))
    inbox = lab.subscribe(broker, "gaugewatch/pi/+/backlog")
    inbox.stop()
    wait_until_drained(agent_with_backlog(lab, broker.url, 3000))

    inbox.start()
    wait_for(lambda: len(inbox.messages()) >= 500, "room in the broker's queue")
    broker.publish("gaugewatch/pi/end/backlog", "{}")
    inbox.wait_for_message("/end/backlog")
    kept = numbers(message.payload for message in inbox.messages())
    assert kept == set(range(3000 if settings == "ours" else 1000))


@pytest.mark.parametrize(("per_second", "count"), [(100, 450), (60, 200)])
def test_the_backlog_drains_whole_into_a_broker_that_discards_over_a_limit(lab, per_second, count):
    with closing(RateLimitedBroker(per_second)) as broker:
        agent = agent_with_backlog(lab, broker.url, count)
        wait_until_drained(agent)
        late = [payload for topic, payload in broker.accepted if topic.endswith("/backlog")]
        assert numbers(late) == set(range(count))
        assert broker.discarded > 0
        [warning] = warnings(agent)
        assert "rate limit" in warning
