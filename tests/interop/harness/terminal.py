"""A command in the guest, on a pseudo-terminal at which the test types."""

import re
import shlex

from .guest import Guest
from .process import wait_for

_FOLDER = "/tmp/terminal"
_ESCAPE = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")


class Terminal:
    def __init__(self, guest: Guest, command: str) -> None:
        self._guest = guest
        self._seen = 0
        # A background job ignores SIGINT unless that is undone.
        inside = f"stty cols 80 rows 24; echo $$ >pid; exec env --default-signal {command}"
        guest.sh(f"""
            rm -rf {_FOLDER}; mkdir {_FOLDER}; cd {_FOLDER}
            mkfifo keys; touch screen
            set +e
            (TERM=xterm script -qefc {shlex.quote(inside)} /dev/null <>keys; echo $? >status) \\
                >screen 2>&1 &
        """)

    def screen(self) -> str:
        """All that has been shown. A line that was drawn again is there once for each time."""
        text = _ESCAPE.sub("", self._guest.sh(f"cat {_FOLDER}/screen"))
        return re.sub("\r+\n?", "\n", text)

    def expect(self, text: str) -> None:
        """Waits for `text` to follow the text last expected, wherever its lines are broken."""
        pattern = re.compile(r"\s+".join(map(re.escape, text.split())))

        def find() -> re.Match[str] | None:
            has_ended = self._status()
            found = pattern.search(screen := self.screen(), self._seen)
            assert found or not has_ended, f"it has ended without {text!r}:\n{screen}"
            return found

        self._seen = wait_for(find, f"{text!r} on the terminal").end()

    def answer(self, question: str, keys: str = "") -> None:
        self.expect(question)
        self.type(keys + "\r")

    def type(self, keys: str) -> None:
        """Waits until the program reads single keys, as someone who is slower than it does."""
        self._guest.sh(f"""
            cd {_FOLDER}
            until stty -a </proc/$(cat pid)/fd/0 | grep -q -- -icanon; do
                test ! -e status
                sleep 0.1
            done
            printf %s {shlex.quote(keys)} >keys
        """)

    def kill(self) -> None:
        self._guest.sh(f"kill -KILL $(cat {_FOLDER}/pid)")

    def _status(self) -> str:
        return self._guest.sh(f"cat {_FOLDER}/status 2>&-", None)

    def wait(self) -> int:
        return int(wait_for(self._status, "the command's end"))
