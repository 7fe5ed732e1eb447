"""Debian's NUT clients, and a bare connection to a NUT server."""

import os
import shutil
import socket
from pathlib import Path

from .paths import CACHE
from .process import DEADLINE_S, Process, run, wait_for

_UNPACKED = CACHE / "nut"
_LIBRARIES = _UNPACKED / "lib/x86_64-linux-gnu"


def upsc(*arguments: str) -> str:
    """What it prints, which is nothing if the server gives an error."""
    assert _UNPACKED.exists(), "run `.ci/setup nut` first"
    env = {"LD_LIBRARY_PATH": str(_LIBRARIES)}
    return run(_UNPACKED / "bin/upsc", *arguments, env=env, status=None).stdout.strip()


class Upsmon(Process):
    """A secondary with Synology's fixed name and login. Its shutdown only makes `down_file`.

    It never runs as root, so it cannot touch the host or the PID file of a real upsmon. It finds
    all that it needs in its working folder, because `nobody` may not enter the folders above.
    """

    def __init__(self, folder: Path, port: int) -> None:
        assert _UNPACKED.exists(), "run `.ci/setup nut` first"
        self.down_file = folder / "down"
        folder.chmod(0o777)
        shutil.copy(_UNPACKED / "lib/nut/upsmon", folder)
        shutil.copy(_LIBRARIES / "libupsclient.so.6", folder)
        (folder / "wall").write_text("#!/bin/sh\ncat >/dev/null\n")
        (folder / "wall").chmod(0o755)
        (folder / "upsmon.conf").write_text(
            f"MONITOR ups@127.0.0.1:{port} 1 monuser secret secondary\n"
            'SHUTDOWNCMD "touch down"\n'
            "POLLFREQ 1\nPOLLFREQALERT 1\nFINALDELAY 1\nDEADTIME 3\nHOSTSYNC 2\n"
        )
        nobody = ["setpriv", "--reuid=nobody", "--regid=nogroup", "--clear-groups"]
        command = [*(nobody if os.getuid() == 0 else []), "./upsmon", "-F", "-p", "-DD"]
        env = {"NUT_CONFPATH": ".", "LD_LIBRARY_PATH": ".", "PATH": ".:/usr/bin:/bin"}
        super().__init__(command, folder, env)

    def _is_ready(self) -> bool:
        return "Logged into UPS" in self.log()

    def wait_for_polls(self, status: str, count: int) -> None:
        """Returns when it has read this status that many more times."""
        line = f"parse_status: [{status}]"
        wanted = self.log().count(line) + count

        def has_polled() -> bool:
            assert self.is_running(), "upsmon has shut down"
            return self.log().count(line) >= wanted

        wait_for(has_polled, f"{count} polls of {status}")

    def failed_polls(self) -> list[str]:
        """On battery, any one of these would shut upsmon 2.8.1 down."""
        lines = self.log().splitlines()
        return [line for line in lines if "Poll UPS" in line or "Communications with" in line]


class NutConnection:
    """A client that logs in, and then never leaves."""

    def __init__(self, port: int) -> None:
        with socket.create_connection(("127.0.0.1", port), DEADLINE_S) as connection:
            self._stream = connection.makefile("rw")
        for request in ["USERNAME admin", "PASSWORD 123456", "LOGIN ups"]:
            assert self.ask(request) == "OK"

    def ask(self, request: str) -> str:
        print(request, file=self._stream, flush=True)
        return self._stream.readline().strip()

    def status(self) -> str:
        reply = self.ask("GET VAR ups ups.status")
        assert reply.startswith("VAR ups ups.status "), reply
        return reply.split('"')[1]

    def close(self) -> None:
        self._stream.close()
