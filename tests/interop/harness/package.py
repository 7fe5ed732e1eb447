"""The Debian package, and a guest that has it."""

from pathlib import Path

from .board import Board
from .lab import Lab
from .paths import BINARY, CACHE, ROOT
from .process import run


def build_deb(lab: Lab, architecture: str) -> Path:
    """Hardly compressed, to be quick. It is optimised only if that binary has been built anyway."""
    is_release = (
        architecture == "amd64" and BINARY == (ROOT / "target/release/gaugewatch").resolve()
    )
    folder = lab.new_folder("package")
    env = {
        "PROFILE": "release" if is_release else "dev",
        "CROSS_RUSTC": str(CACHE / "cross/rustc"),
        "DEB_FOLDER": str(folder),
        "DPKG_DEB_COMPRESSOR_TYPE": "gzip",
        "DPKG_DEB_COMPRESSOR_LEVEL": "1",
    }
    run(ROOT / "packaging/build-deb", architecture, env=env, timeout_s=1800)
    [package] = folder.glob("*.deb")
    return package


def board_with_package(lab: Lab) -> Board:
    """The package is installed, and /root/first-config.yaml is the configuration it came with."""
    board = lab.board({"/root/gaugewatch.deb": build_deb(lab, "amd64")})
    board.sh("dpkg --install /root/gaugewatch.deb")
    board.sh("cp /etc/gaugewatch/config.yaml /root/first-config.yaml")
    return board
