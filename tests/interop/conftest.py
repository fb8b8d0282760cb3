import subprocess

import pytest

from support.servers import Server


@pytest.fixture
def start(tmp_path):
    """`start("cubby", "--threads", 2)` gives a server that is killed when the test ends."""
    servers = []

    def start_server(name, *flags, folder=None, config=None):
        servers.append(Server(name, folder or tmp_path / f"{name}-{len(servers)}", *flags, config=config))
        return servers[-1]

    yield start_server
    for server in servers:
        server.kill()


@pytest.fixture
def reopen(start):
    """`reopen(server, "redis7", *flags)` kills a server, and starts another on its files."""

    def reopen_folder(server, name, *flags):
        server.kill()
        return start(name, *flags, folder=server.folder)

    return reopen_folder


@pytest.fixture
def spawn():
    """`spawn(program, *args)` gives a process that is killed when the test ends. Keywords go to Popen."""
    processes = []

    def spawn_process(*argv, **options):
        processes.append(subprocess.Popen(list(map(str, argv)), **options))
        return processes[-1]

    yield spawn_process
    for process in processes:
        process.kill()
        process.wait()
