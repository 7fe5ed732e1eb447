"""Every dashboard query, on a real Prometheus whose agents have devices of the same names."""

import json
import re
import time
from string import Template
from types import SimpleNamespace

import pytest
from dashboards import DASHBOARDS, GRAFANA, expressions, node
from fake_supply import supply_agent, write_supply
from harness import ROOT, wait_for

BATTERY, FLEET = DASHBOARDS["battery"], DASHBOARDS["fleet"]
DEMO_DEVICES = ["pack", "satellite", "sensor", "ups"]
EVERYTHING = {"job": ".+", "instance": ".+"}
# No emulated chip has its thermistors turned on, so this metric is checked by its name alone.
THERMISTORS = "gaugewatch_thermistor_temperature_celsius"


@pytest.fixture(scope="module")
def site(module_lab):
    """Two demos, a host whose batteries stand still in known states, and a host that has died."""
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
    prometheus = lab.prometheus(*demos, still, dead, rule_files=[str(GRAFANA / "alerts.yml")])
    prometheus.wait_for_query("count(count_over_time(gaugewatch_build_info[1h]) > 2) == 4")
    dead.kill()
    prometheus.wait_for_query("up == 0")
    prometheus.wait_for_query("count(gaugewatch_time_on_battery_seconds{device='ups'} > 2) == 2")
    return SimpleNamespace(
        prometheus=prometheus,
        started=started,
        demos=[demo.address for demo in demos],
        still=still.address,
        dead=dead.address,
    )


def fill(text, variables):
    return Template(text).substitute(variables, __range="1h", __rate_interval="1m")


def one(instance, device):
    return {"job": "gaugewatch", "instance": instance, "device": device}


def batteries(site):
    return [one(at, name) for at in site.demos for name in DEMO_DEVICES] + [one(site.still, "ups")]


def history(site, expression, variables):
    return site.prometheus.query_range(fill(expression, variables), site.started, time.time(), 1)


def panel(board, title):
    [found] = [panel for panel in board["panels"] if panel["title"] == title]
    return found


def now(site, board, title, variables):
    [target] = panel(board, title)["targets"]
    return [series.value for series in site.prometheus.query(fill(target["expr"], variables))]


def test_the_variables_offer_each_hosts_own_devices(site):
    def options(variable, **chosen):
        query = fill(variable["query"], chosen)
        selector, label = re.fullmatch(r"label_values\((.+), (\w+)\)", query).groups()
        return site.prometheus.api(f"label/{label}/values", **{"match[]": selector})

    for board in BATTERY, FLEET:
        job, instance = board["templating"]["list"][1:3]
        assert options(job) == ["gaugewatch"]
        assert options(instance, job="gaugewatch") == sorted([*site.demos, site.still, site.dead])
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
    for it in FLEET["panels"]:
        for target in it["targets"]:
            answer = history(site, target["expr"], EVERYTHING)
            assert answer, target["expr"]
            if it["type"] != "stat":
                assert all({"job", "instance", "device"} <= set(s.labels) for s in answer)


def test_every_line_of_a_chart_has_a_name_of_its_own(site):
    for board, variables in [(FLEET, EVERYTHING), (BATTERY, one(site.demos[0], "satellite"))]:
        for chart in (it for it in board["panels"] if it["type"] == "timeseries"):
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


def table_rows(site, variables):
    table, at = panel(FLEET, "Every battery, worst first"), time.time()
    results = [
        site.prometheus.api("query", query=fill(target["expr"], variables), time=at)["result"]
        for target in table["targets"]
    ]
    request = json.dumps({"panel": table, "results": results})
    return json.loads(node("table-rows.cjs", stdin=request).stdout)


def test_the_table_has_one_row_for_each_battery_worst_first(site):
    rows = table_rows(site, EVERYTHING)
    assert len({(row["Instance"], row["Device"]) for row in rows}) == len(rows) == 14

    rows = table_rows(site, {"job": ".+", "instance": f"({site.still}|{site.dead})"})
    assert [(row["Instance"], row["Device"], row["Charge"]) for row in rows] == [
        (site.dead, "ups", None),
        (site.still, "pack", None),
        (site.still, "soon", 0.6),
        (site.still, "later", 0.3),
        (site.still, "ups", 0.15),
        (site.still, "full", 1),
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
