"""Starts processes for a test, and ends them all afterwards."""

import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path
from textwrap import dedent
from typing import Any, TypeVar

import yaml

from .agent import Agent
from .board import Board
from .home_assistant import HomeAssistant
from .mosquitto import Mosquitto, Subscriber
from .paths import BINARY
from .process import Process, Word, free_port
from .prometheus import Prometheus

P = TypeVar("P", bound=Process)


class Lab:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._numbers = itertools.count(1)
        self._processes: list[Process] = []

    def new_folder(self, name: str) -> Path:
        folder = self._folder / f"{name}-{next(self._numbers)}"
        folder.mkdir()
        return folder

    def keep(self, process: P) -> P:
        self._processes.append(process)
        return process

    def agent(
        self, config: str, env: Mapping[str, str] | None = None, wrapper: Sequence[Word] = ()
    ) -> Agent:
        """`gaugewatch run`. A free port and a state folder are added where the YAML has none."""
        folder = self.new_folder("agent")
        text = dedent(config)
        defaults = {"http": f"{{listen: '127.0.0.1:{free_port()}'}}", "state_dir": folder / "state"}
        given = yaml.safe_load(text)
        text += "".join(f"\n{key}: {value}" for key, value in defaults.items() if key not in given)
        (folder / "config.yaml").write_text(text + "\n")
        command = [*wrapper, BINARY, "run", "--config", folder / "config.yaml"]
        return self.keep(Agent(command, folder, env))

    def demo(self, *arguments: Word, program: Sequence[Word] = (BINARY,)) -> Agent:
        command = [*program, "demo", "--listen", f"127.0.0.1:{free_port()}", *arguments]
        return self.keep(Agent(command, self.new_folder("demo")))

    def prometheus(self, *agents: Agent, scrape_interval: str = "1s", **config: Any) -> Prometheus:
        """Scrapes `agents` as job `gaugewatch`. `config` adds or replaces top-level settings."""
        targets = [{"targets": [agent.address for agent in agents]}]
        defaults = {
            "global": {"scrape_interval": scrape_interval, "evaluation_interval": "1s"},
            "scrape_configs": [{"job_name": "gaugewatch", "static_configs": targets}],
        }
        return self.keep(Prometheus(self.new_folder("prometheus"), defaults | config))

    def mosquitto(
        self, extra: str = "allow_anonymous true", persistence: bool = False
    ) -> Mosquitto:
        """With `persistence` it saves sessions and messages when stopped, though not if killed."""
        folder = self.new_folder("mosquitto")
        saving = f"persistence true\npersistence_location {folder}/\n" if persistence else ""
        return self.keep(Mosquitto(folder, f"max_queued_messages 0\n{saving}{dedent(extra)}"))

    def subscribe(self, broker: Mosquitto, topic: str = "#", *options: Word) -> Subscriber:
        """`options` go to mosquitto_sub."""
        return self.keep(Subscriber(self.new_folder("subscriber"), broker, topic, *options))

    def home_assistant(self, broker: Mosquitto) -> HomeAssistant:
        return self.keep(HomeAssistant(self.new_folder("home-assistant"), "mqtt", broker.port))

    def board(self, files: Mapping[str, Path]) -> Board:
        """Boots a guest that has each of `files` at the path that is its key."""
        board = self.keep(Board(self.new_folder("guest"), files))
        board.wait_for_boot()
        return board

    def close(self) -> None:
        """Prints the end of each log, which pytest shows if the test has failed."""
        for process in reversed(self._processes):
            process.kill()
            print(f"--- {process.folder.name}\n{process.log()[-3000:]}")
