"""TLS with OpenSSL's clients and servers: redis-cli, redis-py and Redis."""

import shutil
import socket
import ssl

import pytest
import redis

from support.programs import run
from support.resp import ServerError
from support.servers import free_port, wait_until

CURVE = ("ec", "-pkeyopt", "ec_paramgen_curve:P-256")


@pytest.fixture(scope="module")
def pki(tmp_path_factory):
    """A folder of NAME.crt and NAME.key. `ca` signed the leaves; `stranger` signed only itself."""
    folder = tmp_path_factory.mktemp("pki")

    def make(name, key, *options):
        files = ["-keyout", f"{name}.key", "-out", f"{name}.crt", "-subj", f"/CN={name}"]
        run("openssl", "req", "-x509", "-nodes", "-newkey", *key, *files, *options, cwd=folder)

    make("ca", CURVE, "-addext", "keyUsage=keyCertSign")
    make("stranger", CURVE)
    leaf = ["-CA", "ca.crt", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"]
    for name, key in [("server", ["rsa:2048"]), ("renewed", CURVE)]:
        make(name, key, *leaf, "-addext", "subjectAltName=IP:127.0.0.1")
    make("client", CURVE, *leaf)
    return folder


@pytest.fixture
def start_tls(start, pki):
    """Gives a server, which has a plain port too, and its TLS port."""

    def start_server(*flags, name="cubby", own="server", trusts="ca"):
        port = free_port()
        files = ["--tls-cert-file", pki / f"{own}.crt", "--tls-key-file", pki / f"{own}.key"]
        return start(name, "--tls-port", port, *files, "--tls-ca-cert-file", pki / f"{trusts}.crt", *flags), port

    return start_server


def connect(pki, port, own="client", version=ssl.TLSVersion.TLSv1_3):
    context = ssl.create_default_context(cafile=pki / "ca.crt")
    context.minimum_version = context.maximum_version = version
    if own:
        context.load_cert_chain(pki / f"{own}.crt", pki / f"{own}.key")
    return context.wrap_socket(socket.create_connection(("127.0.0.1", port), 30), server_hostname="127.0.0.1")


def answers(link):
    link.sendall(b"PING\r\n")
    return link.recv(7) == b"+PONG\r\n"


def is_served(*args, **options):
    try:
        with connect(*args, **options) as link:
            return answers(link)
    except (ssl.SSLError, ConnectionError):
        return False


def test_redis_cli_and_redis_py_do_real_work(start_tls, pki):
    _, port = start_tls()
    ca, certificate, key = (str(pki / name) for name in ("ca.crt", "client.crt", "client.key"))
    client = redis.Redis("127.0.0.1", port, ssl=True, ssl_ca_certs=ca, ssl_certfile=certificate, ssl_keyfile=key)
    value = bytes(range(256)) * 20_000
    assert client.pipeline().set("large", value).get("large").incr("n").execute() == [True, value, 1]
    assert (
        run("redis-cli", "-p", port, "--tls", "--cacert", ca, "--cert", certificate, "--key", key, "INCR", "n") == "2\n"
    )
    with client.pubsub() as listener:
        listener.subscribe("news")
        assert listener.get_message(timeout=30)["type"] == "subscribe"
        client.publish("news", value)
        assert listener.get_message(timeout=30)["data"] == value


@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
def test_client_certificates(start_tls, pki, version):
    server, port = start_tls()
    for mode, expected in [("yes", [True, False, False]), ("optional", [True, True, False]), ("no", [True] * 3)]:
        server.connect()("CONFIG", "SET", "tls-auth-clients", mode)
        assert [is_served(pki, port, own, version) for own in ("client", None, "stranger")] == expected, mode


def test_a_folder_of_authorities_counts_only_hashed_names(start_tls, pki, tmp_path):
    folder = tmp_path / "authorities"
    folder.mkdir()
    shutil.copy(pki / "stranger.crt", folder)
    run("openssl", "rehash", folder)
    shutil.copy(pki / "ca.crt", folder)
    _, port = start_tls("--tls-ca-cert-file", "", "--tls-ca-cert-dir", folder)
    assert is_served(pki, port, "stranger")
    assert not is_served(pki, port, "client")


def test_protocols_and_suites_can_be_narrowed(start_tls, pki):
    _, port = start_tls("--tls-protocols", "TLSv1.3", "--tls-ciphersuites", "TLS_CHACHA20_POLY1305_SHA256")
    assert not is_served(pki, port, version=ssl.TLSVersion.TLSv1_2)
    with connect(pki, port) as link:
        assert link.cipher()[0] == "TLS_CHACHA20_POLY1305_SHA256"


def test_renewed_files_are_loaded_without_dropping_clients(start_tls, pki, tmp_path):
    def install(name, *suffixes):
        for suffix in suffixes:
            shutil.copy(pki / f"{name}.{suffix}", tmp_path / f"live.{suffix}")

    def shown_name():
        with connect(pki, port) as link:
            return link.getpeercert()["subject"][0][0][1]

    install("server", "crt", "key")
    server, port = start_tls("--tls-cert-file", tmp_path / "live.crt", "--tls-key-file", tmp_path / "live.key")
    reload = ("CONFIG", "SET", "tls-cert-file", str(tmp_path / "live.crt"))
    with connect(pki, port) as early:
        install("renewed", "crt")
        with pytest.raises(ServerError, match="not the key of the certificate"):
            server.connect()(*reload)
        assert shown_name() == "server"
        install("renewed", "key")
        server.connect()(*reload)
        assert shown_name() == "renewed"
        assert answers(early)


def test_a_silent_or_plain_client_is_dropped(start_tls, pki):
    _, port = start_tls("--tls-handshake-timeout", 1)
    for greeting in (b"", b"PING\r\n"):
        with socket.create_connection(("127.0.0.1", port), 30) as link, link.makefile("rb") as replies:
            link.sendall(greeting)
            assert b"PONG" not in replies.read()
    assert is_served(pki, port)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--tls-protocols", "TLSv1.1 TLSv1.2"], "only TLSv1.2 and TLSv1.3"),
        (["--tls-ciphers", "HIGH"], "cannot be honoured"),
        (["--tls-key-file-pass", "secret"], "cannot be honoured"),
        (["--tls-key-file", ""], "has no key file"),
        (["--tls-ca-cert-file", ""], "needs tls-ca-cert-file"),
    ],
)
def test_what_cannot_be_honoured_stops_the_start(start_tls, flags, cause):
    with pytest.raises(RuntimeError, match=cause):
        start_tls(*flags)


@pytest.mark.parametrize(
    ("primary_name", "replica_name", "own", "trusts"),
    [
        ("cubby", "redis7", "server", "ca"),
        ("redis7", "cubby", "client", "ca"),
        ("cubby", "cubby", "stranger", "stranger"),
    ],
)
def test_replication(start_tls, primary_name, replica_name, own, trusts):
    server, port = start_tls("--repl-diskless-sync-delay", 0, name=primary_name, own=own, trusts=trusts)
    primary = server.connect()
    primary("SET", "before", "x" * 100_000)
    primary("ACL", "SETUSER", "copier", "on", ">secret", "+psync", "+replconf", "+ping")
    follow = ["--tls-replication", "yes", "--masteruser", "copier", "--masterauth", "secret"]
    server, replica_port = start_tls(
        *follow, "--replicaof", "127.0.0.1", port, name=replica_name, own=own, trusts=trusts
    )
    replica = server.connect()
    wait_until(lambda: replica.info("replication")["master_link_status"] == "up")
    replica("ACL", "SETUSER", "default", "-set")
    primary("SET", "after", 1)
    wait_until(lambda: replica("EXISTS", "before", "after") == 2)
    assert f"port={replica_port}," in primary.info("replication")["slave0"]


def test_a_replica_refuses_a_primary_from_another_authority(start_tls):
    _, port = start_tls("--tls-auth-clients", "no", own="stranger")
    replica, _ = start_tls("--tls-replication", "yes", "--replicaof", "127.0.0.1", port)
    wait_until(lambda: "invalid peer certificate" in replica.log.read_text())
    assert replica.connect().info("replication")["master_link_status"] == "down"
