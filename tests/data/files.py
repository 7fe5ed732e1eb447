#!/usr/bin/env python3
"""List, fetch or check other people's recordings and captures, which some tests read.

They are kept in the folder that GAUGEWATCH_TEST_DATA names. README.md, beside this script,
explains the two kinds of file: `download` and `derived`.
"""

import argparse
import csv
import hashlib
import http.client
import os
import sys
import urllib.request
from pathlib import Path
from typing import NamedTuple

SETTING = "GAUGEWATCH_TEST_DATA"
DOWNLOAD, DERIVED = "download", "derived"
TIMEOUT_S = 60


class Entry(NamedTuple):
    file: str
    kind: str
    sha256: str
    address: str
    original: str
    credit: str
    licence: str
    notes: str

    def matches(self, content: bytes) -> bool:
        return hashlib.sha256(content).hexdigest() == self.sha256

    def fault(self, folder: Path) -> str | None:
        try:
            content = (folder / self.file).read_bytes()
        except OSError as error:
            return f"{self.file}: {error.strerror}"
        return None if self.matches(content) else f"{self.file}: its checksum differs"


def read_table(path: Path) -> list[Entry]:
    with path.open(encoding="utf-8") as file:
        return [Entry(**row) for row in csv.DictReader(file, delimiter="\t")]


def print_list(entries: list[Entry]) -> None:
    for entry in entries:
        print(f"{entry.file}\n  sha256: {entry.sha256}")
        if entry.kind == DOWNLOAD:
            print(f"  download: {entry.address}")
        else:
            print(f"  cannot be downloaded; derived from: {entry.address} ({entry.original})")
        print(f"  credit: {entry.credit}\n  licence: {entry.licence}\n  notes: {entry.notes}")


def download(entry: Entry, folder: Path) -> str | None:
    """Saves the file if its checksum is right, and otherwise returns what is wrong."""
    try:
        with urllib.request.urlopen(entry.address, timeout=TIMEOUT_S) as response:
            content = response.read()
        if not entry.matches(content):
            return f"{entry.file}: {entry.address} sent a file with another checksum"
        (folder / entry.file).parent.mkdir(parents=True, exist_ok=True)
        (folder / entry.file).write_bytes(content)
    except (OSError, http.client.HTTPException) as error:
        return f"{entry.file}: {entry.address}: {error}"
    print(f"fetched {entry.file} (credit: {entry.credit}; licence: {entry.licence})")
    return None


def fetch(entries: list[Entry], folder: Path) -> None:
    wanted = [entry for entry in entries if entry.kind == DOWNLOAD and entry.fault(folder)]
    faults = [fault for entry in wanted if (fault := download(entry, folder))]
    if lacking := [entry for entry in entries if entry.kind == DERIVED and entry.fault(folder)]:
        print(f"derived files that cannot be downloaded: {len(lacking)}; `list` names them")
    if faults:
        sys.exit("\n".join(faults))


def check(entries: list[Entry], folder: Path) -> None:
    """The folder must hold every download, and either every derived file or none."""
    if not folder.is_dir():
        sys.exit(f"{SETTING} is {folder}, which is not a folder")
    kinds = {DOWNLOAD} | {entry.kind for entry in entries if (folder / entry.file).exists()}
    faults = [fault for entry in entries if entry.kind in kinds and (fault := entry.fault(folder))]
    if faults:
        sys.exit("\n  ".join([f"{SETTING} is {folder}, which has the wrong files:", *faults]))
    print(*sorted(kinds))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "--table",
        type=Path,
        default=Path(__file__).with_name("files.tsv"),
        help="another table in place of files.tsv",
    )
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("list", help="print each file's checksum, address, credit and licence")
    commands.add_parser("fetch", help="download the files that can be downloaded")
    commands.add_parser("check", help="verify the folder, and print the kinds of file that it has")
    options = parser.parse_args()

    entries = read_table(options.table)
    if options.command == "list":
        print_list(entries)
    elif not (folder := os.environ.get(SETTING)):
        parser.error(f"set {SETTING} to the folder for these files")
    elif options.command == "fetch":
        fetch(entries, Path(folder))
    else:
        check(entries, Path(folder))


if __name__ == "__main__":
    main()
