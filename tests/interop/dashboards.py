"""The Grafana dashboards, and the scripts that check them with Grafana's own packages."""

import json
import subprocess
from pathlib import Path
from typing import Any

from harness import CACHE, ROOT, run

GRAFANA = ROOT / "grafana"
CHECKS = ROOT / "tests/grafana"
DASHBOARDS: dict[str, Any] = {
    name: json.loads((GRAFANA / f"dashboards/{name}.json").read_text())
    for name in ("battery", "fleet")
}


def visible_panels(board: Any) -> list[Any]:
    return [panel for panel in board["panels"] if panel["type"] != "row"]


def rows(board: Any) -> list[Any]:
    return [panel for panel in board["panels"] if panel["type"] == "row"]


def panels(board: Any) -> list[Any]:
    """Every panel, those in collapsed rows too."""
    return visible_panels(board) + [panel for row in rows(board) for panel in row["panels"]]


def expressions(board: Any) -> list[str]:
    """The PromQL of every panel and annotation."""
    targets = [target for panel in panels(board) for target in panel["targets"]]
    return [query["expr"] for query in targets + board["annotations"]["list"]]


def node(
    script: str, *paths: Path, stdin: str = "", status: int = 0
) -> subprocess.CompletedProcess[str]:
    packages = {"NODE_PATH": str(CACHE / "grafana/node_modules")}
    return run("node", CHECKS / script, *paths, stdin=stdin, status=status, env=packages)
