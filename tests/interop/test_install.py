"""`cargo install` from the packaged crate and from git. Unoptimised, and reusing the built dependencies."""

import os
import tarfile
import tomllib

import pytest

from support.programs import run
from support.servers import PROJECT, Server

VERSION = tomllib.loads((PROJECT / "Cargo.toml").read_text())["package"]["version"]


def install_and_serve(folder, *source):
    options = ["--locked", "--debug", "--root", folder, "--target-dir", PROJECT / "target"]
    run("cargo", "install", *options, *source, seconds=600, cwd=PROJECT, env=os.environ | {"CARGO_INCREMENTAL": "0"})
    server = Server("cubby", folder / "data", command=[str(folder / "bin/cubby")])
    try:
        assert server.connect()("EVAL", "return redis.call('INCRBY', 'k', 42)", 0) == 42
    finally:
        server.kill()


@pytest.mark.timeout(900)
def test_the_crate_and_a_git_url_each_install_a_server(tmp_path):
    run("cargo", "package", "--locked", "--no-verify", "--allow-dirty", "--target-dir", tmp_path, cwd=PROJECT)
    with tarfile.open(tmp_path / f"package/cubby-{VERSION}.crate") as crate:
        crate.extractall(tmp_path)
    install_and_serve(tmp_path / "from-crate", "--offline", "--path", tmp_path / f"cubby-{VERSION}")
    # Offline, cargo would not even clone from a local URL.
    commit = run("git", "rev-parse", "HEAD", cwd=PROJECT).strip()
    install_and_serve(tmp_path / "from-git", "--git", PROJECT.as_uri(), "--rev", commit, "cubby")
