"""A real Home Assistant core, connected to an MQTT broker or a NUT server."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .paths import CACHE, ROOT
from .process import Process, free_port


@dataclass(frozen=True)
class Entity:
    entity_id: str
    unique_id: str
    name: str | None
    device: str | None
    category: str | None
    state: str | None
    attributes: dict[str, Any]


class HomeAssistant(Process):
    """It keeps its devices and entities across a restart."""

    def __init__(self, folder: Path, integration: str, port: int) -> None:
        python = CACHE / "home-assistant/python"
        assert python.exists(), "run `.ci/setup python home_assistant` first"
        script = ROOT / "tests/interop/home_assistant_core.py"
        super().__init__([python, script, integration, port, free_port()], folder)

    def _is_ready(self) -> bool:
        return "ready\n" in self.log()

    def entities(self) -> list[Entity]:
        return [Entity(**row) for row in json.loads((self.folder / "entities.json").read_text())]

    def complaints(self) -> list[str]:
        """Every warning and error since the latest start."""
        return [line for line in self.log().splitlines() if line != "ready"]
