"""The dashboards and alert rules as files: Grafana's schema, its linter's rules, and promtool."""

import json
import re
from urllib.parse import urlsplit

import pytest
import yaml
from dashboards import CHECKS, DASHBOARDS, GRAFANA, expressions, node, panels, rows, visible_panels
from harness import ROOT, run

BATTERY = DASHBOARDS["battery"]
each_dashboard = pytest.mark.parametrize("board", DASHBOARDS.values(), ids=DASHBOARDS)


def test_the_dashboards_fit_grafanas_schema():
    assert node("check-schema.cjs", *GRAFANA.glob("dashboards/*.json")).stdout == ""


def test_the_schema_check_finds_planted_faults(tmp_path):
    faults = {
        '"graphTooltip": 1': '"graphTooltop": 1',
        '"colorMode": "value"': '"colorMode": "rainbow"',
        '"gradientMode"': '"gradeintMode"',
        '"custom.lineWidth"': '"custom.lineWdith"',
        '"unit": "amp"': '"unit": "ampere"',
        '"byName"': '"byNmae"',
    }
    text = (GRAFANA / "dashboards/battery.json").read_text()
    for right, wrong in faults.items():
        text = text.replace(right, wrong, 1)
    (tmp_path / "faulty.json").write_text(text)
    report = node("check-schema.cjs", tmp_path / "faulty.json", status=1).stdout
    assert len(report.splitlines()) == len(faults), report


@each_dashboard
def test_the_data_source_resolves_by_import_and_by_provisioning(board):
    # Only the import dialog fills in __inputs.
    assert "__inputs" not in board
    assert board["id"] is None and board["uid"] and board["editable"] is False
    source, *variables = board["templating"]["list"]
    assert [source[key] for key in ("name", "type", "query")] == ["datasource"] * 2 + ["prometheus"]
    targets = [target for panel in panels(board) for target in panel["targets"]]
    for user in [*variables, *board["annotations"]["list"], *panels(board), *targets]:
        assert user["datasource"] == {"type": "prometheus", "uid": "${datasource}"}


@each_dashboard
def test_variables_follow_the_time_range(board):
    for variable in board["templating"]["list"][1:]:
        assert variable["refresh"] == 2 and variable["label"] == variable["name"].title()
        assert variable.get("allValue") == (".+" if variable["multi"] else None)


@each_dashboard
def test_every_selector_matches_every_variable(board):
    matchers = [
        '{name}{operator}"${name}"'.format(name=it["name"], operator="=~" if it["multi"] else "=")
        for it in board["templating"]["list"][1:]
    ]
    for expression in expressions(board):
        selectors = re.findall(r"\b(?:gaugewatch_\w+|up)\b({.*?})?", expression)
        assert selectors, expression
        assert all(matcher in it for it in selectors for matcher in matchers), expression


@each_dashboard
def test_counters_are_read_as_rates_over_grafanas_intervals(board):
    for expression in expressions(board):
        rates = re.findall(r"\brate\(\w+_total{.*?}\[\$__rate_interval]", expression)
        increases = re.findall(r"\bincrease\(\w+_total{.*?}\[\$__range]", expression)
        assert len(rates + increases) == expression.count("_total"), expression


@each_dashboard
def test_every_panel_explains_itself_and_its_lack_of_data(board):
    for panel in panels(board):
        defaults = panel["fieldConfig"]["defaults"]
        assert panel["title"] and panel["description"] and panel["targets"]
        assert defaults["unit"] and defaults["noValue"], panel["title"]


@each_dashboard
def test_a_single_figure_is_the_present_one_and_not_the_last_one_seen(board):
    for panel in panels(board):
        for target in panel["targets"]:
            assert target["instant"] == (panel["type"] != "timeseries") != target["range"]


@each_dashboard
def test_panels_tile_the_grid_and_rows_start_collapsed(board):
    def assert_tiled(tiles, top):
        cells = [
            (at["y"] - top + row, at["x"] + column)
            for at in (panel["gridPos"] for panel in tiles)
            for row in range(at["h"])
            for column in range(at["w"])
        ]
        assert sorted(cells) == [divmod(n, 24) for n in range(len(cells))]

    assert_tiled(board["panels"], 0)
    for row in rows(board):
        assert row["collapsed"] and "(needs " in row["title"]
        assert_tiled(row["panels"], row["gridPos"]["y"] + 1)
    ids = [it["id"] for it in panels(board) + rows(board)]
    assert len(set(ids)) == len(ids)


def test_the_first_screen_answers_the_owners_first_questions():
    # A laptop shows about 15 rows of the grid.
    first = [it for it in visible_panels(BATTERY) if it["gridPos"]["y"] + it["gridPos"]["h"] <= 15]
    assert {it["title"] for it in first} >= {
        "Charge",
        "Sag",
        "Time to empty",
        "Time to empty, at least",
        "Runtime",
        "Time to shutdown",
        "Outages",
    }


def test_outages_are_spans_on_grafana_10_too():
    """Up to 11.3, an annotation falls apart into markers once a pixel spans more than its step.

    So the main charts draw outages as a filled line, and the others get a step that suits 2 hours.
    """
    [annotation] = BATTERY["annotations"]["list"]
    assert annotation["step"] == "60s"
    shaded = [it for it in panels(BATTERY) if it["targets"][-1]["refId"] == "outage"]
    assert [it["title"] for it in shaded] == [
        "Charge history",
        "Time left",
        "Sag history",
        "Voltage",
    ]
    assert annotation["filter"] == {"exclude": True, "ids": [it["id"] for it in shaded]}


def test_the_compose_file_for_an_installed_agent_joins_its_parts_on_loopback():
    path = ROOT / "docker/compose.grafana.yaml"
    run("check-jsonschema", "--builtin-schema", "vendor.compose-spec", path)
    services = yaml.safe_load(path.read_text())["services"]
    demo = yaml.safe_load(path.with_name("compose.yaml").read_text())["services"]
    for name, service in services.items():
        assert service["network_mode"] == "host"
        # test_docker.py runs the files that the demo's stack mounts.
        assert all(service[key] == demo[name][key] for key in ("image", "volumes"))

    prometheus, grafana = services["prometheus"], services["grafana"]
    [job] = yaml.safe_load(path.with_name("prometheus.yml").read_text())["scrape_configs"]
    assert job["static_configs"] == [{"targets": ["gaugewatch:17040"]}]
    assert prometheus["extra_hosts"] == ["gaugewatch:${AGENT_IP:-127.0.0.1}"]
    sources = yaml.safe_load((GRAFANA / "provisioning/datasources/prometheus.yml").read_text())
    url = urlsplit(sources["datasources"][0]["url"])
    assert grafana["extra_hosts"] == [f"{url.hostname}:127.0.0.1"]
    assert f"--web.listen-address=127.0.0.1:{url.port}" in prometheus["command"]
    assert grafana["environment"]["GF_SERVER_HTTP_ADDR"] == "127.0.0.1"


def test_the_fleet_links_to_one_battery():
    links = re.findall(r'"url": "(.*?)"', json.dumps(DASHBOARDS["fleet"]["panels"]))
    assert links
    for link in links:
        assert link.startswith(f"/d/{BATTERY['uid']}?${{datasource:queryparam}}&")
        for variable in BATTERY["templating"]["list"][1:]:
            assert re.search(r"&var-{name}=\$\{{[\w.]+\.{name}:".format(**variable), link)


def test_the_alert_rules_pass_their_tests():
    run("promtool", "test", "rules", CHECKS / "alerts.test.yml")


def test_every_alert_has_a_test_that_fires_it():
    groups = yaml.safe_load((GRAFANA / "alerts.yml").read_text())["groups"]
    tests = yaml.safe_load((CHECKS / "alerts.test.yml").read_text())["tests"]
    cases = [case for test in tests for case in test["alert_rule_test"]]
    fired = {case["alertname"] for case in cases if case.get("exp_alerts")}
    assert fired == {rule["alert"] for group in groups for rule in group["rules"]}
