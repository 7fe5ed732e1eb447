"""Every dashboard query on a real Prometheus: for a site of many devices, and for one X1202."""

import json
import re
import time
from string import Template
from types import SimpleNamespace

import pytest
from dashboards import DASHBOARDS, GRAFANA, expressions, node, panels, visible_panels
from fake_supply import supply_agent, write_supply
from fake_vcgencmd import pi5_with_undervoltage
from harness import ROOT, wait_for

BATTERY, FLEET = DASHBOARDS["battery"], DASHBOARDS["fleet"]
DEMO_DEVICES = ["pack", "satellite", "sensor", "ups"]
EVERYTHING = {"job": ".+", "instance": ".+"}
# No emulated chip has its thermistors turned on, so this metric is checked by its name alone.
THERMISTORS = "gaugewatch_thermistor_temperature_celsius"
OUTAGES = "emulate: {speed: 120, mains_for: 20m, outage_for: 20m}"
SHUTDOWN = "shutdown: {device: ups, below_cell_volts: 3.2, dry_run: true}"
TABLE = "Every battery, worst first"
DURATION = re.compile(r"\d+\.\d (s|mins|hours)")


def x1202(settings):
    return f"devices: [{{name: ups, board: x1202, {settings}}}]\n"


# Started first, so that their outages pass while the site is tested.
@pytest.fixture(scope="module", autouse=True)
def lone(module_lab):
    """For each of three X1202s, a Prometheus that scrapes nothing else."""
    configs = {
        "new": x1202("emulate: {start_percent: 100, outage_for: 0s}"),
        "unprotected": x1202(OUTAGES),
        "protected": x1202(OUTAGES) + SHUTDOWN,
    }
    started = time.time()
    agents = {name: module_lab.agent(config) for name, config in configs.items()}
    return {
        name: SimpleNamespace(
            prometheus=module_lab.prometheus(agent), started=started, address=agent.address
        )
        for name, agent in agents.items()
    }


@pytest.fixture(scope="module")
def site(module_lab):
    """Two demos, a metered Pi, a host whose batteries stand still, and a host that has died."""
    lab, started = module_lab, time.time()
    folder = lab.new_folder("supplies")
    demos = [lab.demo(), lab.demo()]
    still = supply_agent(
        lab,
        ups=write_supply(folder / "a", "Charging", 15, time_to_full_now=5400),
        pack=folder / "missing",
        soon=write_supply(folder / "b", "Discharging", 60, time_to_empty_now=300),
        later=write_supply(folder / "c", "Discharging", 30, time_to_empty_now=7200),
        full=write_supply(folder / "d", "Full", 100),
    )
    dead = supply_agent(lab, ups=folder / "d")
    pi = lab.agent(x1202(f"host_power: pi5, {OUTAGES}") + SHUTDOWN, pi5_with_undervoltage(lab))
    prometheus = lab.prometheus(*demos, pi, still, dead, rule_files=[str(GRAFANA / "alerts.yml")])
    prometheus.wait_for_query("count(count_over_time(gaugewatch_build_info[1h]) > 2) == 5")
    dead.kill()
    prometheus.wait_for_query("up == 0")
    prometheus.wait_for_query(
        "count(max_over_time(gaugewatch_time_on_battery_seconds{device='ups'}[1h]) > 2) == 3"
    )
    return SimpleNamespace(
        prometheus=prometheus,
        started=started,
        demos=[demo.address for demo in demos],
        pi=pi.address,
        still=still.address,
        dead=dead.address,
    )


def fill(text, variables):
    return Template(text).substitute(variables, __range="1h", __interval="2s", __rate_interval="1m")


def one(instance, device):
    return {"job": "gaugewatch", "instance": instance, "device": device}


def batteries(site):
    demos = [one(at, name) for at in site.demos for name in DEMO_DEVICES]
    return [*demos, one(site.pi, "ups"), one(site.still, "ups")]


def history(site, expression, variables):
    return site.prometheus.query_range(fill(expression, variables), site.started, time.time(), 1)


def panel(board, title):
    [found] = [panel for panel in panels(board) if panel["title"] == title]
    return found


def now(site, board, title, variables):
    [target] = panel(board, title)["targets"]
    return [series.value for series in site.prometheus.query(fill(target["expr"], variables))]


def shown(site, *views, at=None):
    """For each view, a dashboard with its variables: what its visible panels show, by title."""
    at = at or time.time()

    def result(target, variables):
        query = fill(target["expr"], variables)
        if target["instant"]:
            return site.prometheus.api("query", query=query, time=at)["result"]
        span = {"start": at - int(at - site.started), "end": at, "step": 1}
        return site.prometheus.api("query_range", query=query, **span)["result"]

    request = [
        {"panel": it, "results": [result(target, variables) for target in it["targets"]]}
        for board, variables in views
        for it in visible_panels(board)
    ]
    texts = iter(json.loads(node("panel-texts.cjs", stdin=json.dumps(request)).stdout))
    return [{it["title"]: next(texts) for it in visible_panels(board)} for board, _ in views]


def test_the_variables_offer_each_hosts_own_devices(site):
    def options(variable, **chosen):
        query = fill(variable["query"], chosen)
        selector, label = re.fullmatch(r"label_values\((.+), (\w+)\)", query).groups()
        return site.prometheus.api(f"label/{label}/values", **{"match[]": selector})

    hosts = [*site.demos, site.pi, site.still, site.dead]
    for board in BATTERY, FLEET:
        job, instance = board["templating"]["list"][1:3]
        assert options(job) == ["gaugewatch"]
        assert options(instance, job="gaugewatch") == sorted(hosts)
    device = BATTERY["templating"]["list"][3]
    assert options(device, job="gaugewatch", instance=site.demos[0]) == DEMO_DEVICES
    assert options(device, job="gaugewatch", instance=site.dead) == ["ups"]


def test_every_battery_query_has_data_and_only_of_the_chosen_battery(site):
    for expression in expressions(BATTERY):

        def has_data(expression=expression):
            answers = [(it, history(site, expression, it)) for it in batteries(site)]
            for chosen, answer in answers:
                assert all(chosen.items() <= it.labels.items() for it in answer), expression
            return expression.startswith(THERMISTORS) or any(answer for _, answer in answers)

        wait_for(has_data, expression)


def test_every_fleet_query_has_data_and_keeps_batteries_apart(site):
    for it in panels(FLEET):
        for target in it["targets"]:
            answer = history(site, target["expr"], EVERYTHING)
            assert answer, target["expr"]
            if it["type"] != "stat":
                assert all({"job", "instance", "device"} <= set(s.labels) for s in answer)


def test_every_line_of_a_chart_has_a_name_of_its_own(site):
    for board, variables in [(FLEET, EVERYTHING), (BATTERY, one(site.demos[0], "satellite"))]:
        for chart in (it for it in panels(board) if it["type"] == "timeseries"):
            names = [
                target["legendFormat"].replace("{{", "{").replace("}}", "}").format(**line.labels)
                for target in chart["targets"]
                for line in history(site, target["expr"], variables)
            ]
            assert len(names) == len(set(names)), chart["title"]


def test_a_panel_for_what_the_chip_lacks_says_so(site):
    for title in ["Current", "Power", "Cells", "Cell imbalance", "Temperature", "Cycles"]:
        lacking = panel(BATTERY, title)
        assert lacking["fieldConfig"]["defaults"]["noValue"].startswith("Not reported")
        for target in lacking["targets"]:
            assert history(site, target["expr"], one(site.demos[0], "ups")) == [], title


def test_the_battery_dashboard_shows_what_the_gauge_said(site):
    assert now(site, BATTERY, "Charge", one(site.still, "ups")) == [0.15]
    assert now(site, BATTERY, "Time to empty", one(site.still, "soon")) == [300]
    assert now(site, BATTERY, "Charge", one(site.dead, "ups")) == []
    words = panel(BATTERY, "State")["fieldConfig"]["defaults"]["mappings"][0]["options"]
    for device, word in [("ups", "Charging"), ("soon", "Discharging"), ("pack", "Gauge down")]:
        [code] = now(site, BATTERY, "State", one(site.still, device))
        assert words[f"{code:.0f}"]["text"] == word


def test_a_dead_gauge_or_agent_is_named_and_shows_no_old_figure(site):
    present = [it["title"] for it in visible_panels(BATTERY) if it["type"] == "stat"]
    present.remove("Outages")  # It counts the past.
    both = shown(site, (BATTERY, one(site.still, "pack")), (BATTERY, one(site.dead, "ups")))
    for texts, words in zip(both, ["Gauge down", "Agent gone"], strict=True):
        assert {title: texts[title] for title in present} == dict.fromkeys(present, words)
        assert texts["Charge"] == "No reading"


def test_the_fleet_counts_the_chosen_hosts(site):
    chosen = {"job": ".+", "instance": f"({site.still}|{site.dead})"}
    titles = [it["title"] for it in FLEET["panels"] if it["type"] == "stat"]
    assert {title: now(site, FLEET, title, chosen) for title in titles} == {
        "Reporting": [4],
        "Discharging": [2],
        "Low": [1],
        "Least time left": [300],
        "Gauges down": [1],
        "Agents gone": [1],
    }


def test_the_table_has_one_row_for_each_battery_worst_first(site):
    chosen = {"job": ".+", "instance": f"({site.still}|{site.dead})"}
    whole, part = shown(site, (FLEET, EVERYTHING), (FLEET, chosen))
    rows = whole[TABLE]
    assert len({(row["Instance"], row["Device"]) for row in rows}) == len(rows) == 15

    rows = part[TABLE]
    assert [(row["Instance"], row["Device"], row["Charge"]) for row in rows] == [
        (site.dead, "ups", "\N{EN DASH}"),
        (site.still, "pack", "\N{EN DASH}"),
        (site.still, "soon", "60%"),
        (site.still, "later", "30%"),
        (site.still, "ups", "15%"),
        (site.still, "full", "100%"),
    ]


def test_the_alert_rules_read_metrics_that_exist_and_notice_the_right_devices(site):
    assert THERMISTORS.removeprefix("gaugewatch_") in (ROOT / "src/model/quantities.rs").read_text()
    exported = [*site.prometheus.api("label/__name__/values"), THERMISTORS]
    assert set(re.findall(r"gaugewatch_\w+", (GRAFANA / "alerts.yml").read_text())) <= set(exported)

    def noticed():
        alerts = site.prometheus.query(f"ALERTS{{instance=~'{site.still}|{site.dead}'}}")
        return {(alert.labels["alertname"], alert.labels.get("device")) for alert in alerts}

    expected = {
        ("OnBattery", "soon"),
        ("OnBattery", "later"),
        ("BatteryNearlyEmpty", "soon"),
        ("GaugeDown", "pack"),
        ("GaugewatchAgentGone", None),
    }
    wait_for(lambda: noticed() == expected, f"the alerts {expected}")
    site.prometheus.wait_for_query(f"ALERTS{{alertname='HostUndervoltage', instance='{site.pi}'}}")


def shown_when(host, condition):
    """Both dashboards at the first moment that meets `condition`. Every panel must have data."""
    [found] = wait_for(lambda: history(host, condition, {}), condition)
    views = (BATTERY, one(host.address, "ups")), (FLEET, EVERYTHING)
    both = shown(host, *views, at=found.points[0][0])
    for board, texts in zip([BATTERY, FLEET], both, strict=True):
        for it in visible_panels(board):
            text = texts[it["title"]]
            if it["title"] != "Time left":
                assert text not in ("No data", it["fieldConfig"]["defaults"]["noValue"]), it[
                    "title"
                ]
            # A negative figure is the code of a reason that has no words.
            assert not re.search(r'"-\d', json.dumps(text)), it["title"]
    [row] = both[1][TABLE]
    assert "\N{EN DASH}" not in row.values()
    return *both, row


def after_two_scrapes(condition):
    return f"{condition} and on (device) count_over_time(gaugewatch_up[1h]) > 2"


def test_a_new_x1202_on_mains_says_why_it_has_no_times(lone):
    full = after_two_scrapes("gaugewatch_state{state='full'} == 1")
    battery, fleet, row = shown_when(lone["new"], full)
    expected = {
        "Charge": "100%",
        "Runtime": "Needs a discharge",
        "Time to empty": "On mains",
        "Time to empty, at least": "On mains",
        "Sag": "0 V",
        "External power": "Present",
        "State": "Full",
        "Time to shutdown": "No shutdown rule",
        "Time on battery": "On mains",
        "Outages": "0",
        "Time left": "No estimate until the pack discharges or charges",
    }
    assert {title: battery[title] for title in expected} == expected
    assert fleet["Least time left"] == "None draining"
    assert (row["Time to empty"], row["Runtime"]) == ("On mains", "Needs a discharge")


@pytest.mark.parametrize("name", ["unprotected", "protected"])
def test_an_x1202_in_an_outage_shows_its_times(lone, name):
    outage = "gaugewatch_time_to_empty_seconds and gaugewatch_time_on_battery_seconds > 300"
    battery, fleet, row = shown_when(lone[name], after_two_scrapes(outage))
    assert (battery["External power"], battery["State"]) == ("Lost", "Discharging")
    for title in ["Time to empty", "Time to empty, at least", "Time on battery"]:
        assert DURATION.fullmatch(battery[title]), title
    same = [battery["Runtime"], fleet["Least time left"], row["Time to empty"], row["Runtime"]]
    assert set(same) == {battery["Time to empty"]}
    assert {"To empty", "At least", "Outage"} <= set(battery["Time left"])
    if name == "protected":
        assert DURATION.fullmatch(battery["Time to shutdown"])
    else:
        assert battery["Time to shutdown"] == "No shutdown rule"


@pytest.mark.parametrize(
    ("name", "shutdown"), [("unprotected", "No shutdown rule"), ("protected", "On mains")]
)
def test_an_x1202_that_recharges_shows_its_runtime_and_no_old_time(lone, name, shutdown):
    recharging = """gaugewatch_time_to_full_seconds and gaugewatch_runtime_seconds
        and increase(gaugewatch_outages_total[1h]) > 0"""
    battery, fleet, row = shown_when(lone[name], recharging)
    assert (battery["State"], battery["Outages"], row["Outages"]) == ("Charging", "1", "1")
    assert DURATION.fullmatch(battery["Runtime"]) and row["Runtime"] == battery["Runtime"]
    assert {"Runtime", "To full"} <= set(battery["Time left"])
    for title in ["Time to empty", "Time to empty, at least", "Time on battery"]:
        assert battery[title] == "On mains", title
    assert (battery["Time to shutdown"], fleet["Least time left"]) == (shutdown, "None draining")


def test_every_visible_query_has_data_from_one_x1202_and_no_collapsed_one_has(lone):
    host = lone["protected"]
    chosen = one(host.address, "ups")
    for board, variables in [(BATTERY, chosen), (FLEET, EVERYTHING)]:
        for it in visible_panels(board):
            for query in (target["expr"] for target in it["targets"]):
                wait_for(lambda q=query, v=variables: history(host, q, v), query)
    for it in panels(BATTERY):
        if it not in visible_panels(BATTERY):
            assert not any(history(host, target["expr"], chosen) for target in it["targets"])


def test_the_shading_covers_an_outage_and_not_the_time_on_mains(lone):
    host = lone["protected"]
    host.prometheus.wait_for_query("changes(gaugewatch_external_power[1h]) >= 2")
    [latest_scrape] = host.prometheus.query("timestamp(gaugewatch_up)")
    span = host.started, latest_scrape.value, 1
    # The shading reaches back one interval, so that no short outage is missed.
    [mains] = host.prometheus.query_range("min_over_time(gaugewatch_external_power[2s])", *span)
    on_battery = {at for at, value in mains.points if value == 0}
    assert 0 < len(on_battery) < len(mains.points)
    for title in ["Charge history", "Time left", "Sag history", "Voltage"]:
        query = fill(panel(BATTERY, title)["targets"][-1]["expr"], one(host.address, "ups"))
        [shading] = host.prometheus.query_range(query, *span)
        assert {at for at, value in shading.points if value == 1} == on_battery, title
