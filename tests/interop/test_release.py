"""A release's files, built by the workflow's script with Cargo's `dev` profile."""

import json
import os
import tarfile
import tomllib
from contextlib import closing
from pathlib import Path

import pytest
from harness import CACHE, ROOT, Lab, run, wait_for
from harness.mocks import NameServer

VERSION = tomllib.loads((ROOT / "Cargo.toml").read_text())["package"]["version"]
# The ARM processors are those of the oldest Pi that each build is for: the Pi 3 and the Pi 2.
QEMU = {
    "arm64": ["qemu-aarch64", "-cpu", "cortex-a53"],
    "armhf": ["qemu-arm", "-cpu", "cortex-a7"],
    "amd64": [],
}
PLATFORMS = {"arm64": "linux/arm64", "armhf": "linux/arm/v7", "amd64": "linux/amd64"}
MAINTAINER = {"DEBFULLNAME": "A & B/C", "DEBEMAIL": "packager@localhost"}
each_architecture = pytest.mark.parametrize("architecture", QEMU)


@pytest.fixture(scope="module")
def release(tmp_path_factory: pytest.TempPathFactory) -> Path:
    folder = tmp_path_factory.mktemp("release")
    env = {
        "PROFILE": "dev",
        "CROSS_RUSTC": str(CACHE / "cross/rustc"),
        "DPKG_DEB_COMPRESSOR_TYPE": "none",
        **MAINTAINER,
    }
    run(ROOT / "packaging/build-release", folder, env=env, timeout_s=1800)
    return folder


def static_binary(release: Path, architecture: str, folder: Path) -> Path:
    name = f"gaugewatch-{VERSION}-{architecture}-static"
    run("tar", "--extract", "--file", release / f"{name}.tar.gz", cwd=folder)
    return folder / name / "gaugewatch"


def test_there_are_three_files_for_each_architecture_and_each_has_its_checksum(
    release: Path,
) -> None:
    checked = run("sha256sum", "--check", "--strict", "SHA256SUMS", cwd=release).stdout
    files = {path.name for path in release.iterdir()} - {"SHA256SUMS"}
    assert len(files) == 9 and set(checked.splitlines()) == {f"{name}: OK" for name in files}
    assert "not empty" in run(ROOT / "packaging/build-release", release, status=2).stderr


@each_architecture
def test_a_static_binary_resolves_names_whatever_plugins_the_host_has(
    lab: Lab, release: Path, tmp_path: Path, architecture: str
) -> None:
    """The agent has its own /etc. Were nsswitch.conf followed, no name would resolve."""
    binary = static_binary(release, architecture, tmp_path)
    headers = run("readelf", "--program-headers", "--dynamic", binary).stdout
    assert "LOAD" in headers and "INTERP" not in headers and "NEEDED" not in headers

    name_server = f"127.54.{os.getpid() % 256}.{list(QEMU).index(architecture) + 1}"
    etc = lab.new_folder("etc")
    (etc / "resolv.conf").write_text(f"nameserver {name_server}\n")
    (etc / "hosts").write_text("127.0.0.1 in-hosts.test\n")
    (etc / "nsswitch.conf").write_text("hosts: mdns4_minimal\n")
    mount = f'mount --bind {etc} /etc && exec "$@"'
    program = ["unshare", "--mount", "sh", "-c", mount, "sh", *QEMU[architecture], str(binary)]
    broker = lab.mosquitto()
    with closing(NameServer(name_server)) as server:
        for host, uses_dns in [("in-hosts.test", False), ("by-dns.test", True)]:
            inbox = lab.subscribe(broker)
            agent = lab.demo("--mqtt", f"mqtt://{host}:{broker.port}", program=program)
            wait_for(lambda a=agent, h=host: f"connected to mqtt://{h}" in a.log(), host)
            assert 3 < inbox.wait_for_message("/ups/state").json()["voltage_v"] < 4.3
            assert agent.metrics().get("build_info", version=VERSION) == 1
            assert agent.stop() == 0
            assert bool(server.queries) == uses_dns


@each_architecture
def test_an_image_is_for_its_platform_and_its_entry_point_runs(
    release: Path, tmp_path: Path, architecture: str
) -> None:
    archive = release / f"gaugewatch-{VERSION}-{architecture}-image.tar.gz"
    run("tar", "--extract", "--file", archive, cwd=tmp_path)
    [manifest] = json.loads((tmp_path / "manifest.json").read_text())
    assert manifest["RepoTags"][0].split("/")[-1] == f"gaugewatch:{VERSION}"
    image = json.loads((tmp_path / manifest["Config"]).read_text())
    platform = [image[key] for key in ("os", "architecture", "variant") if image.get(key)]
    assert "/".join(platform) == PLATFORMS[architecture]
    assert image["config"]["User"] == "65532:65532"

    [layer] = manifest["Layers"]
    with tarfile.open(tmp_path / layer) as files:
        assert files.getmember("var/lib/gaugewatch").uid == 65532
        assert files.getmember("etc/ssl/certs/ca-certificates.crt").size > 0
    run("tar", "--extract", "--file", layer, cwd=tmp_path)
    [program] = image["config"]["Entrypoint"]
    done = run(*QEMU[architecture], tmp_path / program.lstrip("/"), "--version")
    assert done.stdout == f"gaugewatch {VERSION}\n"


def test_a_package_names_the_maintainer_that_it_was_given(release: Path) -> None:
    package = release / f"gaugewatch_{VERSION}_amd64.deb"
    field = run("dpkg-deb", "--field", package, "Maintainer").stdout
    assert field == "A & B/C <packager@localhost>\n"


@pytest.mark.parametrize(("machine", "status"), [("armv6l", 1), ("armv7l", 0), ("aarch64", 0)])
def test_the_armhf_package_refuses_the_pis_that_it_cannot_run_on(
    release: Path, tmp_path: Path, machine: str, status: int
) -> None:
    run("dpkg-deb", "--control", release / f"gaugewatch_{VERSION}_armhf.deb", tmp_path / "DEBIAN")
    (tmp_path / "uname").write_text(f"#!/bin/sh\necho {machine}\n")
    (tmp_path / "uname").chmod(0o755)
    done = run(tmp_path / "DEBIAN/preinst", "install", env={"PATH": str(tmp_path)}, status=status)
    assert ("needs ARMv7" in done.stderr) == bool(status)


def test_the_notes_are_this_versions_part_of_the_changelog_and_another_tag_is_refused() -> None:
    script = ROOT / "packaging/release-notes"
    notes = run(script, f"v{VERSION}").stdout
    assert f"## {VERSION}\n\n{notes}\n## " in (ROOT / "CHANGELOG.md").read_text()
    assert f"must be v{VERSION}" in run(script, "v0.0.1", status=2).stderr
