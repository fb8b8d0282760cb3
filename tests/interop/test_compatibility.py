"""What the peers have and Cubby lacks is accounted for: commands, settings and sections of INFO."""

import re

import pytest

from support.resp import as_map
from support.servers import PEERS, PROJECT


def command_names(server):
    return {name.decode().upper().replace("|", " ") for name in server.connect()("COMMAND", "LIST")}


def test_the_page_lists_exactly_the_missing_commands(start):
    page = (PROJECT / "docs/compatibility.md").read_text()
    table = page.split("## Missing commands")[1].split("\n\n")[2]
    listed = {name for row in table.splitlines() for name in re.findall("`(.*?)`", row.split("|")[1])}
    missing = set().union(*(command_names(start(peer)) for peer in PEERS)) - command_names(start("cubby"))
    # These two are missing or refused as a whole.
    assert {name for name in missing if not name.startswith(("CLUSTER ", "COMMANDLOG "))} == listed


@pytest.mark.parametrize("peer", PEERS)
def test_a_peers_other_settings_start_the_server_with_one_warning(start, peer, tmp_path):
    def settings(server):
        return as_map([word.decode() for word in server.connect()("CONFIG", "GET", "*")])

    theirs = settings(start(peer))
    foreign = theirs.keys() - settings(start("cubby")).keys()
    config = tmp_path / "peer.conf"
    config.write_text("".join(f'{name} "{theirs[name]}"\n' for name in foreign))
    [warning] = [line for line in start("cubby", config=config).log.read_text().splitlines() if "activedefrag" in line]
    assert set(re.findall(r"[\w-]+", warning)) >= foreign


def test_info_has_the_sections_of_redis(start):
    ours, theirs = (re.findall(rb"# \w+", start(name).connect()("INFO", "all")) for name in ["cubby", "redis7"])
    assert ours == theirs
