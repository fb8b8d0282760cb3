"""The systemd unit and the Kubernetes manifests, as far as they can be run without an init or a cluster."""

import os
import signal
import subprocess

import pytest
import yaml

from support.programs import SCRIPTS, attempt, await_port, http_get, run
from support.resp import Connection, as_map
from support.servers import PROJECT, free_port, program, wait_until

KUBERNETES = PROJECT / "deploy/kubernetes"
PASSWORD = "a \"hard' \\ $password"


def test_the_systemd_unit_is_valid_and_hardened(tmp_path):
    unit = tmp_path / "cubby.service"
    shipped = (PROJECT / "deploy/systemd/cubby.service").read_text()
    unit.write_text(shipped.replace("/usr/local/bin/cubby", program("cubby")))
    verdict = attempt("systemd-analyze", "verify", unit)
    assert verdict.returncode == 0 and "cubby" not in verdict.stderr, verdict.stderr
    # An exposure of 1.5 out of 10.
    run("systemd-analyze", "security", "--offline=true", "--threshold=15", unit)


@pytest.mark.parametrize("variant", ["single", "sentinel"])
def test_the_manifests_fit_the_schemas_and_the_server(variant, start, tmp_path):
    manifests = tmp_path / "manifests.yaml"
    manifests.write_text(run("kubectl", "kustomize", KUBERNETES / variant))
    objects = {(it["kind"], it["metadata"]["name"]): it for it in yaml.safe_load_all(manifests.read_text())}
    verdicts = run(SCRIPTS / "kubernetes-validate", "--strict", manifests)
    assert verdicts.count("INFO") == len(objects), verdicts

    [container] = objects["StatefulSet", "cubby"]["spec"]["template"]["spec"]["containers"]
    port = free_port()
    client = start("cubby", "--metrics-port", port, config=KUBERNETES / variant / "cubby.conf").connect()
    limit_bytes = int(container["resources"]["limits"]["memory"].removesuffix("Gi")) << 30
    assert 0.8 < int(client.info()["maxmemory"]) / limit_bytes <= 0.85
    answers = [http_get(port, container[probe]["httpGet"]["path"]) for probe in ["livenessProbe", "readinessProbe"]]
    assert answers == ["alive\n", "ready\n"]


def test_a_server_is_alive_but_not_ready_while_it_loads(spawn, tmp_path):
    # The load lasts until the test has written the file.
    os.mkfifo(tmp_path / "dump.rdb")
    port = free_port()
    spawn(program("cubby"), "--port", free_port(), "--metrics-port", port, "--save", "", cwd=tmp_path)
    await_port(port)
    health = [program("cubby"), "health", f"127.0.0.1:{port}"]
    assert run(*health, "--alive") == "alive\n"
    verdict = attempt(*health)
    assert (verdict.returncode, verdict.stderr) == (1, "cubby: not ready: loading\n")
    (tmp_path / "dump.rdb").write_bytes((PROJECT / "tests/fixtures/rdb-10.rdb").read_bytes())
    wait_until(lambda: attempt(*health).returncode == 0)


class Group:
    """Starts processes as the pods of the Sentinel variant do, with ports in place of host names."""

    def __init__(self, spawn, folder):
        self.spawn, self.folder, self.processes = spawn, folder, {}
        self.servers, self.sentinels = [free_port() for _ in range(3)], [free_port() for _ in range(3)]
        (folder / "password").write_text(PASSWORD + "\n")
        names = ["PASSWORD_FILE", "CUBBY_REQUIREPASS_FILE", "CUBBY_MASTERAUTH_FILE"]
        self.env = os.environ | dict.fromkeys(names, str(folder / "password"))
        self.env["SENTINELS"] = " ".join(f"localhost:{port}" for port in self.sentinels)
        self.env["FIRST_PRIMARY"] = f"localhost {self.servers[0]}"

    def start(self, port):
        kind = "sentinel" if port in self.sentinels else "cubby"
        config = self.config(port)
        config.parent.mkdir(exist_ok=True)
        env = self.env | {"SELF": f"localhost {port}"}
        run("sh", KUBERNETES / "sentinel/configure.sh", kind, config, env=env)
        argv = [program("cubby"), config, "--metrics-port", 0]
        if kind == "sentinel":
            argv = [program("redis7"), config, "--sentinel"]
        flags = ["--bind", "127.0.0.1", "-::1", "--port", port]
        self.processes[port] = self.spawn(*argv, *flags, cwd=config.parent, env=env, stderr=subprocess.STDOUT)
        await_port(port)

    def config(self, port):
        return self.folder / str(port) / "live.conf"

    def stop(self, port):
        self.processes[port].send_signal(signal.SIGTERM)
        self.processes[port].wait()

    def connect(self, port):
        client = Connection(port)
        client("AUTH", PASSWORD)
        return client

    def primaries(self):
        return {int(self.connect(port)("SENTINEL", "GET-MASTER-ADDR-BY-NAME", "cubby")[1]) for port in self.sentinels}

    def is_known(self, port):
        view = as_map(self.connect(port)("SENTINEL", "MASTER", "cubby"))
        return view[b"num-slaves"] == view[b"num-other-sentinels"] == b"2"


def test_pods_take_their_roles_from_the_sentinels_after_a_failover_and_a_restart_of_all(spawn, tmp_path):
    group = Group(spawn, tmp_path)
    first = group.servers[0]
    for port in group.sentinels + group.servers:
        group.start(port)
    wait_until(lambda: all(map(group.is_known, group.sentinels)), seconds=60)
    client = group.connect(first)
    client("SET", "k", "v")
    assert client("WAIT", 2, 30_000) == 2

    group.stop(first)
    wait_until(lambda: len(ports := group.primaries()) == 1 and first not in ports, seconds=200)
    [heir] = group.primaries()
    for port in group.sentinels + group.servers[1:]:
        group.stop(port)
    # Sentinel has had the servers rewrite their files.
    assert "requirepass" not in group.config(heir).read_text()

    for port in group.sentinels + group.servers:
        group.start(port)
    assert group.primaries() == {heir}
    wait_until(lambda: group.connect(first)("ROLE")[2:4] == [heir, b"connected"])
    assert group.connect(first)("GET", "k") == b"v"
