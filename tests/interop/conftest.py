import os
import sys
from collections import Counter
from contextlib import closing
from pathlib import Path

import pytest
from harness import BINARY, ROOT, Lab, run

DATA_KINDS = pytest.StashKey[list[str]]()
# These start first, so that no worker is left alone with one of them at the end.
SLOWEST_FILES = ["test_setup.py", "test_packages.py", "test_doctor.py", "test_dashboard_queries.py"]


def pytest_configure(config: pytest.Config) -> None:
    """Finds which kinds of other people's files are there. A wrong folder stops the whole run."""
    config.stash[DATA_KINDS] = []
    if os.environ.get("GAUGEWATCH_TEST_DATA"):
        done = run(sys.executable, ROOT / "tests/data/files.py", "check", status=None)
        if done.returncode:
            raise pytest.UsageError(done.stderr)
        config.stash[DATA_KINDS] = done.stdout.split()


def pytest_collection_modifyitems(config: pytest.Config, items: list[pytest.Item]) -> None:
    items.sort(key=lambda item: item.path.name not in SLOWEST_FILES)
    for kind in {"download", "derived"}.difference(config.stash[DATA_KINDS]):
        skip = pytest.mark.skip(reason=f"GAUGEWATCH_TEST_DATA has no {kind} files")
        for item in items:
            if item.get_closest_marker(f"{kind}_data"):
                item.add_marker(skip)


def pytest_terminal_summary(terminalreporter: pytest.TerminalReporter) -> None:
    """Names whatever was skipped, in lines that .ci/run repeats at its end."""
    skipped = Counter(
        (Path(report.fspath).name, report.longrepr[2].removeprefix("Skipped: "))
        for report in terminalreporter.stats.get("skipped", [])
    )
    for (file, reason), count in sorted(skipped.items()):
        terminalreporter.write_line(f"NOT RUN: {file}, {count} of its tests: {reason}")


@pytest.fixture
def lab(tmp_path):
    with closing(Lab(tmp_path)) as lab:
        yield lab


@pytest.fixture(scope="module")
def module_lab(tmp_path_factory):
    """For servers that all the tests of a file share."""
    with closing(Lab(tmp_path_factory.mktemp("module"))) as lab:
        yield lab


@pytest.fixture(scope="session")
def booted_board(tmp_path_factory):
    with closing(Lab(tmp_path_factory.mktemp("session"))) as lab:
        yield lab.board({"/usr/bin/gaugewatch": BINARY})


@pytest.fixture
def board(booted_board):
    """A real kernel, with a MAX17040 at 0x36 and an INA226 at 0x41 on I2C bus 1."""
    booted_board.reset()
    yield booted_board
    print(booted_board.agent_log())
