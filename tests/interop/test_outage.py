"""Nothing is lost while a real Mosquitto, the disk or the agent itself fails."""

import csv
import json
import random
import time
import zlib
from datetime import datetime

from harness import run, wait_for

LOSS_BOUND_S = 5


def config(broker, more=""):
    return f"""
        mqtt: {{url: '{broker.url}', node: pi{more}}}
        csv_log: {{folder: logs}}
        devices:
          - name: ups
            board: x1202
            interval: 50ms
            # Two seconds each. Five minutes of the pack's time on mains separate two outages.
            emulate: {{mains_for: 6m, outage_for: 6m, speed: 180}}
        """


def sampled(agent):
    """The time of every sample, by the CSV log, which shares nothing with MQTT but the sample."""
    text = (agent.folder / "logs/ups.emulated.csv").read_text()
    return [row["time"] for row in csv.DictReader(text[: text.rindex("\n")].splitlines())]


def delivered(inbox, event=False):
    objects = (m.json() for m in inbox.messages() if m.payload.startswith("{"))
    return [it for it in objects if ("event" in it) == event]


def missing(agent_times, inbox):
    return sorted(set(agent_times) - {it["time"] for it in delivered(inbox)})


def backlog_bytes(agent):
    return agent.metrics().get("mqtt_backlog_bytes")


def wait_for_more_backlog(agent):
    before = backlog_bytes(agent)
    wait_for(lambda: backlog_bytes(agent) > before, "the backlog to grow")


def wait_until_delivered(agent):
    agent.wait_for_metric("mqtt_connected", 1)
    agent.wait_for_metric("mqtt_backlog_bytes", 0)


def persistent_broker(lab):
    """Its subscriber's session is on disk, so it is there even after a kill."""
    broker = lab.mosquitto(persistence=True)
    inbox = lab.subscribe(broker, "gaugewatch/#")
    broker.restart()
    return broker, inbox


def test_every_sample_and_event_arrives_through_a_stop_a_freeze_and_a_kill(lab):
    broker, inbox = persistent_broker(lab)
    agent = lab.agent(config(broker))
    inbox.wait_for_message("/ups/state")
    assert not (agent.folder / "state/backlog").exists()

    broker.stop()
    wait_for_more_backlog(agent)
    broker.start()
    wait_until_delivered(agent)

    broker.freeze()
    wait_for_more_backlog(agent)
    broker.thaw()
    wait_until_delivered(agent)

    # A killed broker loses what it has acknowledged but not passed on, which no client can mend.
    # So the agent is held still until the subscriber has caught up.
    agent.freeze()
    broker.publish("gaugewatch/marker", "caught up")
    inbox.wait_for_message("marker", "caught up")
    broker.freeze()
    agent.thaw()
    wait_for_more_backlog(agent)
    broker.kill()
    broker.start()
    wait_until_delivered(agent)

    assert agent.metrics().get("mqtt_dropped_total") == 0
    assert agent.stop() == 0
    wait_for(lambda: not missing(sampled(agent), inbox), "every sample")
    events = {(it["time"], it["event"]) for it in delivered(inbox, event=True)}
    assert len(events) >= agent.log().count('event="power_') > 4
    late = [it.json()["time"] for it in inbox.messages("/backlog")]
    first_arrivals = list(dict.fromkeys(late))
    assert first_arrivals == sorted(first_arrivals)


def test_a_broker_that_restarts_while_the_agent_is_idle_is_told_everything_again(lab):
    broker = lab.mosquitto()
    agent = lab.agent(config(broker).replace("50ms", "1h"))
    before = lab.subscribe(broker).wait_for_message("/ups/state").payload
    broker.restart()
    inbox = lab.subscribe(broker)
    inbox.wait_for_message("/ups/state", before)
    inbox.wait_for_message("/status", "online")
    inbox.wait_for_message("/ups/availability", "online")
    assert agent.metrics().get("samples_total") == 1


def test_200_kills_leave_every_file_readable_and_lose_only_the_last_seconds(lab):
    broker, inbox = persistent_broker(lab)
    broker.stop()
    agent = lab.agent(config(broker))
    dice = random.Random(1)
    kills = []
    for number in range(200):
        if number % 40 == 0:
            # These live long enough for the bound to bite.
            time.sleep(LOSS_BOUND_S + dice.uniform(1, 3))
        elif number % 2:
            # Left alone, so short a life would write nothing. A stop writes state and backlog,
            # and the kill lands somewhere in that.
            time.sleep(dice.uniform(0, 0.1))
            agent.signal(15)
            time.sleep(dice.uniform(0, 0.03))
        else:
            time.sleep(dice.uniform(0, 0.1))
        agent.kill()
        kills.append(time.time())
        assert "is not used" not in agent.log() and "cannot" not in agent.log()
        agent.start()
    broker.start()
    wait_until_delivered(agent)
    assert agent.metrics().get("mqtt_dropped_total") == 0
    assert agent.stop() == 0
    inbox.wait_for_message("/status", "offline")

    times = sampled(agent)
    lost = [datetime.fromisoformat(stamp).timestamp() for stamp in missing(times, inbox)]
    assert 0 < len(lost) < len(times) - 100
    worst = max(min(kill for kill in kills if kill >= at) - at for at in lost)
    print(f"{len(lost)} of {len(times)} samples lost, the oldest {worst:.1f} s before its kill")
    assert worst <= LOSS_BOUND_S
    assert list((agent.folder / "state").glob("ups.emulated.estimator.v1*"))
    assert not list((agent.folder / "state").glob("*.damaged"))


def test_the_backlog_is_capped_and_its_files_are_as_documented(lab):
    broker = lab.mosquitto()
    broker.stop()
    agent = lab.agent(config(broker, ", backlog_mb: 0.05"))
    wait_for(lambda: agent.metrics().get("mqtt_dropped_total"), "the oldest to go")
    agent.stop()
    files = sorted((agent.folder / "state/backlog").iterdir())
    assert 35_000 < sum(file.stat().st_size for file in files) <= 50_000
    header, *lines = files[-1].read_text().splitlines()
    checksum, rest = lines[-1].split(" ", 1)
    assert (header, int(checksum, 16)) == ("gaugewatch backlog 1", zlib.crc32(rest.encode()))
    assert json.loads(rest.split("\t")[2])["time"] == sampled(agent)[-1]


def test_a_full_or_read_only_disk_costs_persistence_but_no_sample(lab):
    disk = lab.new_folder("disk")
    run("mount", "-t", "tmpfs", "-o", "size=64k", "tmpfs", disk)
    try:
        for fault in (["dd", "if=/dev/zero", f"of={disk}/filler"], ["mount", "-oremount,ro", disk]):
            broker, inbox = persistent_broker(lab)
            broker.stop()
            run(*fault, status=None)
            agent = lab.agent(config(broker) + f"state_dir: {disk}")
            agent.wait_for_log("the MQTT backlog is held")
            broker.start()
            wait_until_delivered(agent)
            assert agent.metrics().get("sample_failures_total") == 0
            assert agent.stop() == 0
            wait_for(lambda: not missing(sampled(agent), inbox), "every sample")  # noqa: B023
            assert agent.log().count("the MQTT backlog is held") == 1
    finally:
        run("umount", "--lazy", disk)
