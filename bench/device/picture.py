"""The timings as an SVG picture, which needs no plotting library."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from bench.device.workloads import Sweep

_WIDTH, _HEIGHT, _COLUMNS = 320, 260, 3  # of a panel, and panels in a row
_LEFT, _RIGHT, _TOP, _BOTTOM = 60, 285, 40, 205  # of its frame


class Timing(NamedTuple):
    """Seconds by size."""

    sweep: Sweep
    cpu: dict[int, float]
    device: dict[int, float]  # empty if there is none


def draw(timings: list[Timing], device: str) -> str:
    """A panel for each sweep, on logarithmic axes."""
    panels = [
        f'<g transform="translate({i % _COLUMNS * _WIDTH} {i // _COLUMNS * _HEIGHT})">'
        + "".join(_panel(timing, device))
        + "</g>"
        for i, timing in enumerate(timings)
    ]
    size = f'width="{_COLUMNS * _WIDTH}" height="{math.ceil(len(timings) / _COLUMNS) * _HEIGHT}"'
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="11">'
        f'<rect {size} fill="white"/>{"".join(panels)}</svg>\n'
    )


def _panel(timing: Timing, device: str) -> Iterator[str]:
    sweep, seconds = timing.sweep, [*timing.cpu.values(), *timing.device.values()]
    powers = range(math.floor(math.log10(min(seconds))), math.floor(math.log10(max(seconds))) + 2)
    x, y = _scale(sweep.sizes, _LEFT, _RIGHT), _scale([10.0**k for k in powers], _BOTTOM, _TOP)
    middle = (_LEFT + _RIGHT) / 2
    yield _text(middle, _TOP - 16, sweep.title, 'text-anchor="middle" font-weight="bold"')
    yield _text(middle, _BOTTOM + 34, sweep.unit, 'text-anchor="middle"')
    for size in sweep.sizes:
        yield _text(x(size), _BOTTOM + 16, f"{size:,}", 'text-anchor="middle"')
    for level in (10.0**k for k in powers):
        yield f'<path d="M{_LEFT} {y(level):.1f}H{_RIGHT}" stroke="#ddd"/>'
        yield _text(_LEFT - 8, y(level) + 4, f"{level:g} s", 'text-anchor="end"')
    lines = [("CPU", timing.cpu, "#1f77b4"), (device, timing.device, "#d95f02")]
    for row, (name, own, colour) in enumerate(line for line in lines if line[1]):
        points = [(f"{x(size):.1f}", f"{y(value):.1f}") for size, value in own.items()]
        path = " ".join(map(",".join, points))
        yield f'<polyline points="{path}" fill="none" stroke="{colour}" stroke-width="2"/>'
        yield from (f'<circle cx="{a}" cy="{b}" r="3" fill="{colour}"/>' for a, b in points)
        yield _text(_LEFT + 6, _TOP + 14 * (row + 1), name, f'fill="{colour}"')


def _scale(values: Iterable[float], start: float, end: float) -> Callable[[float], float]:
    low, *_, high = sorted(values)
    return lambda value: start + (end - start) * math.log(value / low) / math.log(high / low)


def _text(x: float, y: float, words: str, style: str) -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" {style}>{words}</text>'
