"""Debian's kernel and systemd under QEMU, with no network."""

import re
import shlex
import shutil
import socket
from collections.abc import Mapping
from pathlib import Path
from textwrap import dedent

from .paths import CACHE, ROOT
from .process import DEADLINE_S, Process, Word, free_port, run, wait_for

_IMAGE = CACHE / "guest"
_LIBRARIES = _IMAGE / "qemu/usr/lib/x86_64-linux-gnu"
_END = re.compile(r"(.*)\nend of command: (\d+)\n", re.DOTALL)
# A busy host would fail the kernel's check of the timer.
_KERNEL_OPTIONS = (
    "console=ttyS0 quiet panic=-1 no_timer_check rdinit=/lib/systemd/systemd "
    "systemd.wants=board.service systemd.mask=getty.target"
)
_OWN_FILES = {
    "/usr/local/bin/board": ROOT / "tests/interop/guest/board",
    "/etc/systemd/system/board.service": ROOT / "tests/interop/guest/board.service",
}


class Guest(Process):
    """Its log is the console's."""

    def __init__(self, folder: Path, files: Mapping[str, Path]) -> None:
        assert (_IMAGE / ".stamp").exists(), "run `.ci/setup guest` first"
        _write_initramfs(folder, {**_OWN_FILES, **files})
        port = free_port()
        # The TCP port of the guest's /dev/ttyS2.
        self.spare_serial_port = free_port()
        command: list[Word] = [
            _IMAGE / "qemu/usr/bin/qemu-system-x86_64",
            *("-L", _IMAGE / "qemu/usr/share/qemu", "-L", _IMAGE / "qemu/usr/share/seabios"),
            *("-accel", "tcg", "-m", 1024, "-nodefaults", "-no-reboot"),
            *("-nic", "none", "-display", "none"),
            *("-serial", "stdio", "-serial", f"tcp:127.0.0.1:{port},server=on"),
            *("-serial", f"tcp:127.0.0.1:{self.spare_serial_port},server=on,wait=off,nodelay=on"),
            *("-kernel", _IMAGE / "vmlinuz", "-initrd", "initramfs", "-append", _KERNEL_OPTIONS),
        ]
        libraries = f"{_LIBRARIES}:{_IMAGE}/qemu/lib/x86_64-linux-gnu"
        env = {"LD_LIBRARY_PATH": libraries, "QEMU_MODULE_DIR": f"{_LIBRARIES}/qemu"}
        super().__init__(command, folder, env)
        self._shell = wait_for(lambda: socket.create_connection(("127.0.0.1", port)), "QEMU")
        self._shell.settimeout(2 * DEADLINE_S)

    def wait_for_boot(self) -> None:
        self._receive(re.compile("ready\n"))
        (self.folder / "initramfs").unlink()

    def _receive(self, ending: re.Pattern[str]) -> re.Match[str]:
        received = b""
        while not (whole := ending.fullmatch(received.decode(errors="replace"))):
            more = self._shell.recv(65536)
            assert more, f"the guest has stopped:\n{self.log()}"
            received += more
        return whole

    def sh(self, script: str, status: int | None = 0) -> str:
        """Runs a script as root, asserts its exit status, and returns both output streams."""
        line = f"sh -ec {shlex.quote(script)} </dev/null; printf '\\nend of command: %d\\n' $?\n"
        self._shell.sendall(line.encode())
        output, code = self._receive(_END).groups()
        assert status in (None, int(code)), f"`{script}` ended with {code}:\n{output}"
        return output.strip()

    def write(self, path: str, text: str) -> None:
        self.sh(f"printf %s {shlex.quote(dedent(text))} >{path}")


def _write_initramfs(folder: Path, files: Mapping[str, Path]) -> None:
    """The kernel unpacks archives that follow one another, so the files are simply appended."""
    tree = folder / "files"
    for name, source in files.items():
        target = tree / name.lstrip("/")
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(source, target)
    shutil.copy(_IMAGE / "root.cpio", folder / "initramfs")
    listing = "\n".join(name.lstrip("/") for name in files)
    run("sh", "-c", "cpio --create --format newc >>../initramfs", stdin=listing + "\n", cwd=tree)
