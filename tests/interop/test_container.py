"""The image's final stage, built and run by buildah in a network of its own. Needs root or sudo."""

import json
import os
import re
import subprocess
from pathlib import Path

import pytest
import yaml

from support.programs import SCRIPTS, attempt, run
from support.servers import PROJECT, program, wait_until

AS_ROOT = [] if os.geteuid() == 0 else ["sudo"]
DOCKER = PROJECT / "docker"
# Exists only in the test's network, where it stands for an address that others can reach.
OUTSIDE = "192.0.2.1"


class Container:
    def __init__(self, folder, inside):
        self.inside = inside
        self.buildah = ["buildah", "--storage-driver=vfs", f"--root={folder}/images", f"--runroot={folder}/run"]
        # The tested binary takes the place of the build stage's own, which would need a base image.
        run(DOCKER / "gather-image", program("cubby"), folder / "context/image")
        _, start, rest = (DOCKER / "Dockerfile").read_text().partition("FROM scratch\n")
        (folder / "context/Dockerfile").write_text(f"FROM scratch AS build\nCOPY image /image\n{start}{rest}")
        options = ["--isolation=chroot", "--network=host", "--pull-never", "--format=docker", "--tag=cubby"]
        run(*inside, *self.buildah, "bud", *options, folder / "context")
        self.config = json.loads(self.look_up("inspect", "--type=image", "cubby"))["Docker"]["config"]
        self.name = self.look_up("from", "--pull-never", "cubby")

    def look_up(self, *words):
        return attempt(*self.inside, *self.buildah, *words).stdout.strip()

    def command(self, argv, *options):
        options = ["--isolation=chroot", "--network=host", *options]
        return [*self.inside, *self.buildah, "run", *options, self.name, "--", *argv]

    def server(self, flags, *options):
        return self.command([*self.config["Entrypoint"], *flags], *options)

    def is_healthy(self):
        kind, *argv = self.config["Healthcheck"]["Test"]
        assert kind == "CMD"
        return attempt(*self.command(argv)).returncode == 0

    def ask(self, *words):
        return attempt(*self.inside, "redis-cli", "-h", OUTSIDE, *words).stdout.strip()

    def signal_server(self, signal):
        """Signals the servers in this test's network, and returns the user of each."""
        network = run(*self.inside, "readlink", "/proc/self/ns/net")
        users = []
        for pid in re.findall(r"pid=(\d+)", run(*self.inside, "ss", "-Hltnp4", "sport = :6379")):
            assert run(*AS_ROOT, "readlink", f"/proc/{pid}/ns/net") == network
            users.append(Path(f"/proc/{pid}/status").read_text().partition("Uid:")[2].split()[0])
            run(*AS_ROOT, "kill", f"-{signal}", pid)
        return users


@pytest.fixture
def container(tmp_path):
    # The network lasts until its holder's input closes.
    setup = f"ip link set lo up && ip address add {OUTSIDE}/32 dev lo && echo $$ && exec cat"
    holder = [*AS_ROOT, "unshare", "--net", "sh", "-c", setup]
    with subprocess.Popen(holder, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as network:
        container = Container(tmp_path, [*AS_ROOT, "nsenter", "--net", f"--target={int(network.stdout.readline())}"])
        yield container
        container.signal_server("KILL")
        run(*container.inside, *container.buildah, "rm", "--all")
        run(*container.inside, *container.buildah, "rmi", "--all")


def test_the_image_needs_a_password_runs_without_root_and_saves_on_sigterm(container, spawn, tmp_path):
    assert list(container.config["Volumes"]) == ["/data"]
    assert not container.is_healthy()
    refusal = attempt(*container.server([]))
    assert refusal.returncode == 1 and "cannot listen on 0.0.0.0:6379 without a password" in refusal.stderr

    # An engine makes a new volume like the image's folder.
    volume, secret = tmp_path / "volume", tmp_path / "secret"
    image = container.look_up("mount", container.name)
    assert image
    run(*AS_ROOT, "cp", "-a", f"{image}/data", volume)
    secret.write_text("from-file\n")
    secret.chmod(0o444)
    mounts = [f"--volume={volume}:/data", f"--volume={secret}:/secret:ro"]
    ways = [
        ("from-flag", ["--requirepass", "from-flag"], "--env=CUBBY_REQUIREPASS=overridden"),
        ("from-env", [], "--env=CUBBY_REQUIREPASS=from-env"),
        ("from-file", [], "--env=CUBBY_REQUIREPASS_FILE=/secret"),
        (None, ["--protected-mode", "no"], "--env=CUBBY_REQUIREPASS="),
    ]
    for starts, (password, flags, variable) in enumerate(ways, 1):
        process = spawn(*container.server(flags, variable, *mounts))
        wait_until(container.is_healthy)
        if password:
            assert container.ask("GET", "starts").startswith("NOAUTH")
        assert container.ask(*(["-a", password] if password else []), "INCR", "starts") == str(starts)
        assert container.signal_server("TERM") == ["65532"]
        assert process.wait(30) == 0


def test_the_compose_file_is_valid_and_its_parts_fit(start):
    run(SCRIPTS / "check-jsonschema", "--builtin-schema", "vendor.compose-spec", DOCKER / "compose.yaml")
    services = yaml.safe_load((DOCKER / "compose.yaml").read_text())["services"]
    start("cubby", *services["cubby"]["command"])
    assert all(port.startswith("127.0.0.1:") for service in services.values() for port in service["ports"])
    volumes = [volume.split(":") for service in services.values() for volume in service["volumes"]]
    mounted = {target: DOCKER / source for source, target, *_ in volumes if source.startswith(".")}
    assert all(source.exists() for source in mounted.values())

    provisioning = mounted["/etc/grafana/provisioning"]
    [provider] = yaml.safe_load((provisioning / "dashboards/cubby.yaml").read_text())["providers"]
    assert (mounted[provider["options"]["path"]] / "cubby.json").exists()
    [source] = yaml.safe_load((provisioning / "datasources/prometheus.yaml").read_text())["datasources"]
    assert source["url"] == "http://prometheus:9090" and "prometheus" in services
