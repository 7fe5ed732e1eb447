"""The guest's simulated board, wired like a Pi 5 on an X1202, and an agent that runs on it."""

import json
import signal
from collections.abc import Mapping
from typing import Any, Literal

from .agent import Metrics
from .guest import Guest
from .process import wait_for

GAUGE = 0x36
MONITOR = 0x41
VCELL = 0x02
SOC = 0x04

# From a real chip: 3.6225 V and 35.06 %. Registers that it lacks read as all ones.
MAX17040 = {VCELL: 0xB520, SOC: 0x230F, 0x08: 0x0002, 0x0C: 0x9700, 0x16: 0xFFFF, 0x1A: 0xFFFF}
# The datasheet's example: 20 mV across the shunt and 11.98 V on the bus.
INA226 = {0x00: 0x4127, 0x01: 0x1F40, 0x02: 0x2570, 0xFE: 0x5449, 0xFF: 0x2260}

_MAINS_LINE = "/run/pinctrl-rp1/sim_gpio6"
_CHARGE_LINE = "/run/pinctrl-rp1/sim_gpio16"
_EXPANDER = "/sys/kernel/config/gpio-sim/expander"
_BUS = "/sys/module/i2c_registers/parameters"


class Board(Guest):
    def reset(self) -> None:
        """Ends the agent, forgets its state, and puts the chips and the lines back."""
        if self.sh("test -e /tmp/agent/status || cat /tmp/agent/pid 2>/dev/null || true"):
            self.stop_agent(signal.SIGKILL)
        self.sh(f"""
            rm -rf /tmp/agent /var/lib/gaugewatch /run/gaugewatch/*
            mkdir -p /tmp/agent /etc/gaugewatch
            touch /tmp/agent/log
            modprobe -r i2c-registers
            modprobe -a i2c-registers i2c-dev
            udevadm settle
            echo pull-down >{_CHARGE_LINE}/pull
        """)
        self.remove_expander()
        self.set_mains(True)
        self.set_registers(GAUGE, MAX17040)
        self.set_registers(MONITOR, INA226)

    def set_registers(
        self, address: int, words: Mapping[int, int], order: Literal["big", "little"] = "big"
    ) -> None:
        """`order` is the chip's byte order. These writes are left out of `bytes_written`."""
        messages = " ".join(
            f"w3@{address:#x} {register} {' '.join(map(hex, word.to_bytes(2, order)))}"
            for register, word in words.items()
        )
        self.sh(f"busybox i2ctransfer -f -y 1 {messages}; echo 0 >{_BUS}/bytes_written")

    def bytes_written(self) -> int:
        """To any chip's registers, since the last `set_registers`."""
        return int(self.sh(f"cat {_BUS}/bytes_written"))

    def plug_in_only(self, *addresses: int) -> None:
        self.write(f"{_BUS}/addresses", ",".join(map(str, addresses)))

    def bind_linux_driver(self, module: str, chip: str, address: int) -> None:
        self.sh(f"modprobe {module}; echo {chip} {address} >/sys/bus/i2c/devices/i2c-1/new_device")
        self.sh(f"test -e /sys/bus/i2c/devices/1-{address:04x}/driver")

    def unbind_linux_driver(self, address: int) -> None:
        self.sh(f"echo {address} >/sys/bus/i2c/devices/i2c-1/delete_device")

    def set_mains(self, present: bool) -> None:
        self.write(f"{_MAINS_LINE}/pull", "pull-up" if present else "pull-down")

    def drive_mains_line(self) -> None:
        """From now on, as on a real board, the agent's pull-up does not move the line."""
        self.write("/sys/module/gpio_sim/parameters/driven_line", "6")

    def is_charging_allowed(self) -> bool:
        """An X1202 stops charging while its line is high."""
        return self.sh(f"cat {_CHARGE_LINE}/value") == "0"

    def add_expander(self) -> None:
        """A third GPIO chip, labelled `expander`, which a test may take away again."""
        self.sh(f"""
            mkdir -p {_EXPANDER}/bank
            echo expander >{_EXPANDER}/bank/label
            echo 8 >{_EXPANDER}/bank/num_lines
            echo 1 >{_EXPANDER}/live
        """)

    def remove_expander(self) -> None:
        self.sh(f"""
            test -d {_EXPANDER} || exit 0
            echo 0 >{_EXPANDER}/live
            rmdir {_EXPANDER}/bank {_EXPANDER}
        """)

    def is_expander_line_high(self, line: int) -> bool:
        chip = f"/sys/devices/platform/$(cat {_EXPANDER}/dev_name)/gpiochip*"
        return self.sh(f"cat {chip}/sim_gpio{line}/value") == "1"

    def add_vcan(self) -> None:
        self.sh("modprobe -a can-raw vcan; ip link add vcan0 type vcan; ip link set vcan0 up")

    def record(self, name: str) -> Any:
        """What the agent has stored under this name, or None."""
        body = self.sh(f"tail -n 1 /var/lib/gaugewatch/{name}.v1 2>&-", None)
        return json.loads(body)["record"] if body else None

    def configure(self, config: str) -> None:
        self.write("/etc/gaugewatch/config.yaml", config)

    def read(self, config: str) -> Any:
        """The state of the configuration's one device, from `gaugewatch read`."""
        self.configure(config)
        return json.loads(self.sh("gaugewatch read --json 2>>/tmp/agent/log"))

    def start_agent(self, config: str, user: str = "root") -> None:
        self.configure(config)
        self.sh(f"""
            cd /tmp/agent
            rm -f status
            set +e
            (setpriv --reuid {user} --clear-groups gaugewatch run &
                echo $! >pid; wait $!; echo $? >status) >log 2>&1 &
        """)
        self.wait_for_agent_log("listening on")

    def stop_agent(self, number: signal.Signals = signal.SIGTERM) -> int:
        """Returns the exit status."""
        self.sh(f"kill -{number.value} $(cat /tmp/agent/pid)")
        return int(wait_for(lambda: self.sh("cat /tmp/agent/status 2>/dev/null", None), "its end"))

    def agent_log(self) -> str:
        return self.sh("cat /tmp/agent/log")

    def wait_for_agent_log(self, text: str) -> None:
        wait_for(lambda: text in self.agent_log(), f"{text!r} in the agent's log")

    def metrics(self) -> Metrics:
        """From the default port. Empty while no agent answers there."""
        return Metrics(self.sh("busybox wget -qO- http://127.0.0.1:17040/metrics 2>&-", None))

    def wait_for_metric(self, name: str, value: float, **labels: str) -> None:
        wait_for(lambda: self.metrics().get(name, **labels) == value, f"{name}{labels} = {value}")
