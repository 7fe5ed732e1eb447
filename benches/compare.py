"""The benchmarks. Each figure is a ratio of two measurements in one run. Start it with ./run."""

import argparse
import io
import json
import re
import shutil
import statistics
import tempfile
import time
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path

import rivals
from harness import BINARY, Lab, Process, http_get, run
from probes import Cost, peak_mib, report

DAY_S = 86_400
SCRAPE_S = 15
SCRAPE_AT_REST_S = 5


def wrk(url: str) -> tuple[float, float]:
    """Scrapes a second, and the 99th percentile of their latency in milliseconds."""
    text = run("wrk", "-t1", "-c8", "-d5s", "--latency", f"{url}/metrics").stdout
    rate = re.search(r"Requests/sec:\s+([\d.]+)", text)
    slow = re.search(r"99%\s+([\d.]+)(us|ms|s)", text)
    assert rate and slow and "Non-2xx" not in text and "errors" not in text, text
    return float(rate[1]), float(slow[1]) * {"us": 0.001, "ms": 1, "s": 1000}[slow[2]]


def load(lab: Lab, _seconds: int) -> None:
    root = rivals.sysfs(lab)
    ours, theirs = rivals.exporter(lab, root), rivals.NodeExporter(lab, root)
    # Taking turns, so that a slow spell of the machine falls on both.
    rounds = [(*wrk(ours.url), *wrk(theirs.url)) for _ in range(5)]
    rate, slow, their_rate, their_slow = map(statistics.median, zip(*rounds, strict=True))
    rival = "node_exporter"
    report("scrapes a second", rate, their_rate, rival, "at least 50")
    report("99th percentile, ms", slow, their_slow, rival, "at most 0.1")
    report("peak memory, MiB", peak_mib(ours), peak_mib(theirs), rival, "at most 0.33")
    their_binary = Path(str(shutil.which("prometheus-node-exporter")))
    sizes = BINARY.stat().st_size / 1e6, their_binary.stat().st_size / 1e6
    report("binary, MB", *sizes, rival, "at most 0.5")
    print("bytes a scrape:", *(len(http_get(f"{it.url}/metrics")) for it in (ours, theirs)))


def rest(lab: Lab, seconds: int) -> None:
    broker, dead_broker, root = lab.mosquitto(), lab.mosquitto(), rivals.sysfs(lab)
    dead_broker.stop()
    inbox = lab.subscribe(broker)
    node, draining = rivals.NodeExporter(lab, root), rivals.sysfs(lab, on_battery=True)
    exporters = {
        "sampling every 5 s": (rivals.exporter(lab, root, "5s"), "at most 0.3"),
        "sampling at 1 Hz": (rivals.exporter(lab, root), "at most 0.6"),
        "sampling at 1 Hz in an outage": (rivals.exporter(lab, draining), "no target"),
    }
    processes: dict[str, Process] = {
        **{name: agent for name, (agent, _) in exporters.items()},
        "node_exporter": node,
        "publishing": rivals.publisher(lab, broker, "up"),
        "publishing with no broker": rivals.publisher(lab, dead_broker, "down"),
        "mqtt-io": rivals.mqtt_io(lab, broker),
    }
    urls = [node.url, *(agent.url for agent, _ in exporters.values())]
    targets = [{"targets": [url.removeprefix("http://") for url in urls]}]
    job = {"job_name": "all", "static_configs": targets}
    lab.prometheus(scrape_interval=f"{SCRAPE_AT_REST_S}s", scrape_configs=[job])
    inbox.wait_for_message("rival/sensor/ups")
    time.sleep(4 * SCRAPE_AT_REST_S)

    before = {name: Cost.so_far(process) for name, process in processes.items()}
    for second in range(seconds):
        rivals.discharge(draining, second)
        time.sleep(1)
    cost = {name: Cost.so_far(process).since(before[name]) for name, process in processes.items()}
    for topic in ("/up/ups/state", "rival/sensor/ups"):
        assert len(inbox.messages(topic)) > 0.95 * seconds, f"too few messages on {topic}"
    for name, (_, target) in exporters.items():
        times = cost[name].cpu_ms, cost["node_exporter"].cpu_ms
        report(f"CPU ms in {seconds} s, {name}", *times, "node_exporter", target)
    times = cost["publishing"].cpu_ms, cost["mqtt-io"].cpu_ms
    report(f"CPU ms in {seconds} s, publishing", *times, "mqtt-io", "at most 0.2")
    peaks = peak_mib(processes["publishing"]), peak_mib(processes["mqtt-io"])
    report("peak memory, MiB, publishing", *peaks, "mqtt-io", "at most 0.2")
    for name, spent in cost.items():
        wake_ups, written = spent.wake_ups / seconds, spent.written_bytes * DAY_S / seconds / 1e6
        print(f"{name}: {wake_ups:.2f} wake-ups a second, {written:.1f} MB written a day")
    print("bytes a state message:", len(inbox.messages("/up/ups/state")[-1].payload))


def scale(lab: Lab, seconds: int) -> None:
    seconds //= 10
    agents = {}
    for count in (10, 100, 1000):
        devices = (f"{{name: d{n}, board: x1202, emulate: true}}" for n in range(count))
        agents[count] = lab.agent(f"devices: [{', '.join(devices)}]")
    time.sleep(10)
    before = {count: Cost.so_far(agent) for count, agent in agents.items()}
    for _ in range(max(seconds // SCRAPE_S, 1)):
        time.sleep(SCRAPE_S)
        scrapes = {count: agent.get("/metrics") for count, agent in agents.items()}
    for count, agent in agents.items():
        missed = sum(map(int, re.findall(r"samples_missed_total\{.*\} (\d+)", scrapes[count])))
        cpu_ms = Cost.so_far(agent).since(before[count]).cpu_ms
        print(f"{count} devices: {missed} missed, {cpu_ms:.0f} ms CPU, {peak_mib(agent):.1f} MiB")


def replay(lab: Lab, _seconds: int) -> None:
    results = []
    for rows in (100_000, 1_000_000):
        log = lab.new_folder("replay") / "log.csv"
        with log.open("w") as file:
            file.write("time_s,voltage_v,current_a\n")
            for second in range(rows):
                # Two hours down and two hours up, over and over.
                phase = second % 14_400 / 7200
                volts, amps = (4.1 - 0.7 * phase, -1) if phase < 1 else (2.8 + 0.7 * phase, 1)
                file.write(f"{second},{volts:.3f},{amps}\n")
        script = '/usr/bin/time -f "%U %S %M" "$@" >/dev/null'
        timed = run("sh", "-c", script, "sh", BINARY, "replay", log, "--capacity-mah", 2200)
        user_s, system_s, peak_kib = map(float, timed.stderr.split()[-3:])
        results.append((user_s + system_s, peak_kib / 1024))
    (short_s, short_mib), (long_s, long_mib) = results
    report("replay of a million rows, CPU s", long_s, short_s, "a tenth", "10")
    report("replay of a million rows, MiB", long_mib, short_mib, "a tenth", "1")


def fleet(lab: Lab, seconds: int) -> None:
    """Scrapes every second, of packs that run 15 times as fast, stand for scrapes every 15 s."""
    agents = [
        lab.agent(f"""
            devices:
              - name: ups
                board: x1202
                interval: {1000 // SCRAPE_S}ms
                emulate: {{speed: {SCRAPE_S}, start_percent: {60 + n % 40}, load_watts: {3 + n / 50}}}
            """)
        for n in range(100)
    ]
    prometheus = lab.prometheus(*agents)
    prometheus.stop()
    prometheus.command.append("--web.enable-admin-api")
    prometheus.start()
    time.sleep(seconds / 2)
    assert prometheus.query("sum(min_over_time(up[1h]))")[0].value == len(agents), "a scrape failed"
    run("curl", "-sf", "--noproxy", "*", "-XPOST", f"{prometheus.url}/api/v1/admin/tsdb/snapshot")
    (block,) = prometheus.folder.glob("tsdb/snapshots/*/*")
    stats = json.loads((block / "meta.json").read_text())["stats"]
    per_sample = sum(it.stat().st_size for it in block.glob("chunks/*")) / stats["numSamples"]
    series = stats["numSeries"] / len(agents)
    gigabytes = 10_000 * series * DAY_S / SCRAPE_S * per_sample / 1e9
    print(f"100 agents: {series:.0f} series each, {per_sample:.2f} bytes a sample on disk")
    print(f"10,000 agents: {10_000 * series:,.0f} series, {gigabytes:.1f} GB a day")


PARTS: dict[str, Callable[[Lab, int], None]] = {
    part.__name__: part for part in (load, rest, scale, replay, fleet)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--seconds", type=int, default=600, help="the time at rest")
    options = parser.parse_args()
    for name in options.parts or PARTS:
        print(f"== {name}", flush=True)
        # Not in /tmp, which may be in memory, where writes are not counted.
        with tempfile.TemporaryDirectory(dir="/var/tmp") as folder:
            lab = Lab(Path(folder))
            try:
                PARTS[name](lab, options.seconds)
            finally:
                # Closing prints every log.
                with redirect_stdout(io.StringIO()):
                    lab.close()


if __name__ == "__main__":
    main()
