"""A real Mosquitto, and its own command-line clients."""

import getpass
import json
import uuid
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .process import Process, Word, free_port, run, wait_for


class Mosquitto(Process):
    """A broker that keeps its port across restarts. `settings` follow its `listener` line."""

    def __init__(self, folder: Path, settings: str, host: str = "127.0.0.1") -> None:
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        lines = [
            # Started as root it would change to a user who cannot read the test's folder.
            f"user {getpass.getuser()}",
            f"listener {self.port} {host}",
            settings,
        ]
        (folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")
        super().__init__(["mosquitto", "-c", "mosquitto.conf"], folder)

    def _is_ready(self) -> bool:
        return " running" in self.log()

    @property
    def client_options(self) -> list[Word]:
        return ["-h", "127.0.0.1", "-p", self.port, "-q", 1]

    def publish(self, topic: str, payload: str, *options: Word) -> None:
        """`options` go to mosquitto_pub: "-r" retains."""
        run("mosquitto_pub", *self.client_options, "-t", topic, "-m", payload, *options)


@dataclass(frozen=True)
class Message:
    topic: str
    payload: str
    retained: bool  # sent from the broker's store on subscribing, and not live

    def json(self) -> Any:
        return json.loads(self.payload)


class Subscriber(Process):
    """mosquitto_sub at QoS 1. It reconnects by itself, and a persistent broker queues for it."""

    def __init__(self, folder: Path, broker: Mosquitto, topic: str, *options: Word) -> None:
        session = ["-c", "-i", f"collector-{uuid.uuid4().hex[:8]}"]
        # The debug lines show when the subscription stands. Hex keeps a payload on one line.
        output = ["-d", "-F", "message %r %x %t"]
        command = ["mosquitto_sub", *broker.client_options, *session, *output, "-t", topic]
        super().__init__(["stdbuf", "-oL", *command, *options], folder)

    def _is_ready(self) -> bool:
        return "Subscribed" in self.log()

    def messages(self, topic_end: str = "") -> list[Message]:
        """Everything so far whose topic ends in `topic_end`, oldest first."""
        whole_lines = self.log().split("\n")[:-1]
        rows = (line.split(" ", 3) for line in whole_lines if line.startswith("message "))
        return [
            Message(topic, bytes.fromhex(payload).decode(), retained == "1")
            for _, retained, payload, topic in rows
            if topic.endswith(topic_end)
        ]

    def wait_for_message(self, topic_end: str, payload: str | None = None) -> Message:
        """The latest message on a topic, once there is one and it has `payload`, if given."""

        def latest() -> Message | None:
            last = self.messages(topic_end)[-1:]
            return last[0] if last and payload in (None, last[0].payload) else None

        return wait_for(latest, f"{payload or 'a message'} on {topic_end}")
