"""Where the tests find things."""

import os
from pathlib import Path

ROOT = Path(__file__).resolve().parents[3]
# Recordings and captures that belong to other people, so are kept out of the repository. A test
# that reads them is marked `download_data` or `derived_data`; see tests/data/README.md.
SHARED = Path(os.environ.get("GAUGEWATCH_TEST_DATA") or "/GAUGEWATCH_TEST_DATA-is-unset").resolve()
BINARY = Path(os.environ.get("GAUGEWATCH") or ROOT / "target/debug/gaugewatch").resolve()
# What .ci/setup downloads.
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "gaugewatch"
