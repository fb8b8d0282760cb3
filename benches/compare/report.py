"""Runs each part of the comparison, and writes its table and chart."""

from __future__ import annotations

import os
import platform
import re
import statistics
import sys
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

from compare import charts, footprint, throughput, timeline
from compare.peer import Peer, Timing


def progress(part: str, done: int, total: int, doing: str) -> None:
    bar = ("#" * (20 * done // total)).ljust(20, ".")
    print(f"{part:10} [{bar}] {doing}", file=sys.stderr, flush=True)


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(cells)} |" for cells in [header, ["---"] * len(header), *rows])


class Report:
    """The first peer is the subject, and ratios are to the best of the others."""

    def __init__(self, peers: list[Peer], page: Path) -> None:
        self.peers, self.page = peers, page
        self.names = [peer.name for peer in peers]
        model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
        machine = f"{os.cpu_count()} cores of {model[1] if model else platform.machine()}"
        versions = ", ".join(f"{peer.name} {peer.version()}" for peer in peers)
        self.setting = f"{versions}; {machine}, Linux {platform.release().split('-')[0]}."

    def publish(self, part: str, caption: str, body: str, chart: str) -> None:
        """Replaces what stands between the part's markers, or adds it at the end of the page."""
        picture = self.page.parent / "charts" / f"{part}.svg"
        picture.parent.mkdir(parents=True, exist_ok=True)
        picture.write_text(chart)
        start, end = f"<!-- {part} -->\n", f"<!-- end of {part} -->\n"
        section = f"{start}![{caption}](charts/{picture.name})\n\n{body}\n\n{caption}. {self.setting}\n{end}"
        before, _, rest = (self.page.read_text() if self.page.exists() else "").partition(start)
        self.page.write_text(before + section + rest.partition(end)[2])
        print(f"\n{body}\n")

    def memory(self, entries: int) -> None:
        figures, rows = {}, []
        for done, data_set in enumerate(footprint.DATA_SETS):
            progress("memory", done, len(footprint.DATA_SETS), data_set.title)
            count = entries // data_set.scarcity
            requests = footprint.requests_for(data_set, count)
            sizes = figures[data_set.title] = [footprint.bytes_per_entry(peer, requests, count) for peer in self.peers]
            ratio = f"{sizes[0] / min(sizes[1:]):.2f}"
            rows.append([data_set.title, data_set.example, *(f"{size:,.1f}" for size in sizes), ratio])
        chart = charts.bars("Resident bytes per entry (less is better)", self.names, figures)
        body = table(["Data", "Entry", *self.names, "Ratio"], rows)
        self.publish("memory", f"Resident bytes per entry, with {entries:,} entries", body, chart)

    def speed(self, rounds: int) -> None:
        samples: dict[str, dict[str, list[Timing]]] = defaultdict(lambda: defaultdict(list))
        runs = [series for series in throughput.SERIES for _ in range(rounds)]
        for done, series in enumerate(runs):
            progress("speed", done, len(runs), series.loads[0].title)
            for load, peer, timing in throughput.run_series(self.peers, series):
                samples[load.title][peer.name].append(timing)
        figures, rows = {}, []
        for title, by_name in samples.items():
            rates = [statistics.median(run.per_cpu_second for run in by_name[name]) / 1000 for name in self.names]
            p99s = [statistics.median(run.p99_ms for run in by_name[name]) for name in self.names]
            figures[title] = rates
            cells = [f"{rate:,.0f} ({p99:.1f})" for rate, p99 in zip(rates, p99s, strict=True)]
            rows.append([title, *cells, f"{rates[0] / max(rates[1:]):.2f}"])
        chart = charts.bars("Thousands of operations per second of server CPU (more is better)", self.names, figures)
        caption = f"Thousands of operations per CPU second, and p99 in ms in brackets; medians of {rounds} rounds"
        self.publish("speed", caption, table(["Load", *self.names, "Ratio"], rows), chart)

    def timeline(self, keys: int) -> None:
        lines, rows = {}, []
        for done, peer in enumerate(self.peers):
            progress("timeline", done, len(self.peers), peer.name)
            phases = timeline.run_phases(peer, keys)
            lines[peer.name] = [[size / 1e6 for size in phase.resident_bytes] for phase in phases]
            grown, saving, _, settled = (phase.resident_bytes for phase in phases)
            sizes = [
                f"{grown[-1] / 1e6:,.0f} MB",
                f"{max(saving) / grown[-1] - 1:+.1%}",
                f"{settled[-1] / grown[-1]:.0%}",
            ]
            timings = [f"{phase.timing.p99_ms:.1f} ({phase.timing.slowest_ms:.0f})" for phase in phases if phase.timing]
            rows.append([peer.name, *sizes, *timings])
        header = ["Server", "Grown", "Snapshot's peak", "Kept after deleting", "Growth", "Snapshot", "Deleting"]
        chart = charts.phased_lines("Resident megabytes", timeline.PHASES, lines)
        caption = f"Memory with {keys:,} keys, then each phase's p99 in ms, with its slowest request in brackets"
        self.publish("timeline", caption, table(header, rows), chart)
