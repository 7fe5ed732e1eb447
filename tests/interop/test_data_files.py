"""Other people's files: fetching them from a mock, and what the checks do without them."""

import functools
import hashlib
import http.server
import subprocess
import sys
import threading
from collections.abc import Iterator
from pathlib import Path

import pytest
from harness import BINARY, ROOT, run

SETTING = "GAUGEWATCH_TEST_DATA"
FILES = ROOT / "tests/data/files.py"
LOG, CURVE = b"time_s,voltage_v\n0,4.1\n", b"time_s,voltage_v\n0,3.3\n"
Done = subprocess.CompletedProcess[str]


@pytest.fixture
def site(tmp_path: Path) -> Iterator[Path]:
    """The folder of a web server, from which the table beside it fetches one file."""
    site = tmp_path / "site"
    site.mkdir()
    (site / "ups_log.csv").write_bytes(LOG)
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=site)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        address = f"http://127.0.0.1:{server.server_port}/ups_log.csv"
        table = (ROOT / "tests/data/files.tsv").read_text().splitlines(keepends=True)[0]
        for file, kind, content in [
            ("saved/log.csv", "download", LOG),
            ("a.csv", "derived", CURVE),
            ("b.csv", "derived", CURVE),
        ]:
            sha256 = hashlib.sha256(content).hexdigest()
            table += f"{file}\t{kind}\t{sha256}\t{address}\tups_log.csv\tits owner\tMIT\tmade up\n"
        (tmp_path / "files.tsv").write_text(table)
        threading.Thread(target=server.serve_forever, args=(0.05,)).start()
        yield site
        server.shutdown()


def files(site: Path, command: str, status: int = 0) -> Done:
    env = {SETTING: str(site.with_name("data")), "no_proxy": "*"}
    table = site.with_name("files.tsv")
    return run(sys.executable, FILES, "--table", table, command, status=status, env=env)


def test_a_file_is_fetched_once_with_its_credit_and_derived_ones_are_not(site: Path) -> None:
    said = files(site, "fetch").stdout
    assert "credit: its owner" in said and "cannot be downloaded: 2" in said
    assert [path.read_bytes() for path in site.with_name("data").rglob("*.csv")] == [LOG]
    (site / "ups_log.csv").unlink()
    assert "fetched" not in files(site, "fetch").stdout


def test_a_download_that_has_changed_or_gone_fails_and_is_not_kept(site: Path) -> None:
    (site / "ups_log.csv").write_bytes(CURVE)
    assert "another checksum" in files(site, "fetch", status=1).stderr
    (site / "ups_log.csv").unlink()
    assert "404" in files(site, "fetch", status=1).stderr
    assert not site.with_name("data").exists()


def test_a_folder_needs_every_download_and_all_derived_files_or_none(site: Path) -> None:
    data = site.with_name("data")
    assert "not a folder" in files(site, "check", status=1).stderr
    data.mkdir()
    assert "saved/log.csv: No such file" in files(site, "check", status=1).stderr
    files(site, "fetch")
    assert files(site, "check").stdout == "download\n"
    (data / "a.csv").write_bytes(CURVE)
    assert "b.csv: No such file" in files(site, "check", status=1).stderr
    (data / "b.csv").write_bytes(LOG)
    assert "b.csv: its checksum differs" in files(site, "check", status=1).stderr
    (data / "b.csv").write_bytes(CURVE)
    assert files(site, "check").stdout == "derived download\n"


def test_every_scored_recording_is_listed_with_its_credit() -> None:
    listed = run(sys.executable, FILES, "list").stdout
    assert "credit: \n" not in listed
    for name, folder in [("first", "recordings"), ("second", "recordings/more")]:
        cells = (ROOT / f"tests/scores/{name}-cases.tsv").read_text().split()
        recordings = {f"{folder}/{cell}" for cell in cells if cell.endswith(".csv")}
        assert recordings and recordings <= set(listed.splitlines())


def test_pytest_names_what_it_did_not_run_and_fails_on_a_wrong_folder(tmp_path: Path) -> None:
    command = [sys.executable, "-m", "pytest", str(ROOT / "tests/interop/test_scores.py")]
    said = run(*command, env={SETTING: ""}).stdout
    assert "NOT RUN: test_scores.py" in said and " passed" not in said
    assert "wrong files" in run(*command, env={SETTING: str(tmp_path)}, status=4).stderr


@pytest.mark.parametrize("script", ["outages/judge.py", "scores/score.py"])
def test_a_script_without_its_recordings_fails_and_says_so(script: str, tmp_path: Path) -> None:
    for folder in ["", str(tmp_path)]:
        path = ROOT / "tests" / script
        done = run(sys.executable, path, "--binary", BINARY, env={SETTING: folder}, status=1)
        assert done.stderr.startswith("not run") and SETTING in done.stderr
