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
