"""A stand-in for a Pi 5's `vcgencmd`, for `host_power: pi5`."""

import os

from harness import Lab

# Twelve rails of 0.25 W, as the input that feeds them.
HOST_WATTS = 1.1451 * 3 + 0.5879
# The pause lets the agent take a sample before the first answer, as it does on a Pi.
_SCRIPT = """#!/bin/sh
sleep 0.2
[ "$1" = get_throttled ] && echo throttled=0x50005 && exit
for n in $(seq 12); do
    echo "RAIL${n}_A current($n)=0.25A"
    echo "RAIL${n}_V volt($n)=1.0V"
done
"""


def pi5_with_undervoltage(lab: Lab) -> dict[str, str]:
    """The environment of an agent whose Pi draws HOST_WATTS, and has raised its alarm."""
    program = lab.new_folder("bin") / "vcgencmd"
    program.write_text(_SCRIPT)
    program.chmod(0o755)
    return {"PATH": f"{program.parent}:{os.environ['PATH']}"}
