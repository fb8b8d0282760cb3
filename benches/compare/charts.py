"""Small SVG charts, on a white card so that they read on light and dark pages."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from html import escape

WIDTH, MARGIN, TOP = 760, 20, 66
COLOURS = ["#0b7a5b", "#7f8fa6", "#d08a2e", "#8e5ea2", "#c0504d"]
GRID = "#dde1e6"


def colour(series: int) -> str:
    return COLOURS[series % len(COLOURS)]


def text(x: float, y: float, words: str, anchor: str = "start", style: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}"{style}>{escape(words)}</text>'


def box(x: float, y: float, width: float, height: float, fill: str) -> str:
    return f'<rect x="{x:.1f}" y="{y:.1f}" width="{width:.1f}" height="{height:.1f}" fill="{fill}"/>'


def card(title: str, legend: Iterable[str], height: float, body: Iterable[str]) -> str:
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {height:.0f}" width="{WIDTH}"'
        ' font-family="sans-serif" font-size="12" fill="#22272e">',
        f"<title>{escape(title)}</title>",
        box(0, 0, WIDTH, height, "#fff"),
        text(MARGIN, 26, title, style=' font-size="15" font-weight="bold"'),
    ]
    for series, name in enumerate(legend):
        x = MARGIN + 130 * series
        parts += [box(x, 39, 12, 12, colour(series)), text(x + 17, 49, name)]
    return "\n".join([*parts, *body, "</svg>\n"])


def bars(title: str, names: Sequence[str], rows: Mapping[str, Sequence[float]]) -> str:
    """A group of bars for each row, scaled to the row's largest, with the figures beside them."""
    left, bar_height, y = 170, 12, TOP
    body = []
    for label, values in rows.items():
        body.append(text(left - 10, y + bar_height * len(values) / 2 + 4, label, "end"))
        for series, value in enumerate(values):
            length = (WIDTH - left - 70) * value / max(values)
            figure = f"{value:,.1f}" if value < 100 else f"{value:,.0f}"
            body.append(box(left, y, length, bar_height - 1, colour(series)))
            body.append(text(left + length + 5, y + 10, figure, style=' font-size="11"'))
            y += bar_height
        y += 9
    return card(title, names, y + 8, body)


def phased_lines(title: str, phases: Sequence[str], lines: Mapping[str, Sequence[Sequence[float]]]) -> str:
    """A line for each name. Each phase gets the same width, however long it took."""
    left, height = 64, 260
    phase_width = (WIDTH - left - MARGIN) / len(phases)
    highest = max(value for line in lines.values() for phase in line for value in phase)
    body = []
    for step in range(5):
        y = TOP + height * (1 - step / 4)
        body += [
            box(left, y, phase_width * len(phases), 1, GRID),
            text(left - 6, y + 4, f"{highest * step / 4:,.0f}", "end"),
        ]
    for number, phase in enumerate(phases):
        x = left + phase_width * number
        body += [box(x, TOP, 1, height, GRID), text(x + phase_width / 2, TOP + height + 18, phase, "middle")]
    for series, line in enumerate(lines.values()):
        points = " ".join(
            f"{left + phase_width * (number + at / (len(values) - 1)):.0f},{TOP + height * (1 - value / highest):.0f}"
            for number, values in enumerate(line)
            for at, value in enumerate(values)
        )
        body.append(f'<polyline points="{points}" fill="none" stroke="{colour(series)}" stroke-width="2"/>')
    return card(title, lines, TOP + height + 34, body)
