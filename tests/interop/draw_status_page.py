"""Redraws the README's picture of the status page: an emulated X1202 in its third outage."""

import json
import shutil
import sys
import tempfile
from pathlib import Path

from harness import ROOT, Agent, Lab, wait_for
from playwright.sync_api import sync_playwright

CONFIG = """
    devices:
      - name: ups
        board: x1202
        interval: 50ms
        host_power: {watts: 5}
        battery: {capacity_mah: 6000}
        emulate: {speed: 300, start_percent: 95, mains_for: 50m, outage_for: 70m}
    shutdown: {below_percent: 5, below_cell_volts: 3.2, command: ['true']}
    """


def is_well_into_the_third_outage(agent: Agent) -> bool:
    outages = json.loads(agent.get("/api/v1/outages"))["outages"]
    return len(outages) == 3 and bool(outages[0]["duration_s"] > 1500)


def main() -> None:
    target = Path(sys.argv[1]) if sys.argv[1:] else ROOT / "docs/images"
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        lab = Lab(Path(folder))
        try:
            # The page is named after the MQTT node.
            agent = lab.agent(f"{CONFIG}mqtt: {{url: '{lab.mosquitto().url}', node: shed-pi}}")
            wait_for(lambda: is_well_into_the_third_outage(agent), "the third outage", 180)
            for name, width in [("status-page", 960), ("status-page-phone", 390)]:
                page = browser.new_page(viewport={"width": width, "height": 400})
                page.goto(agent.url)
                page.screenshot(path=target / f"{name}.png", full_page=True)
        finally:
            lab.close()


if __name__ == "__main__":
    main()
