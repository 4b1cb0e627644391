"""The two columns of a solver's table that make a curve: its coordinate and its values."""

import json
import re
from array import array
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

from gpsample.errors import SimulationError
from gpsample.simulators.output import text, words
from gpsample.simulators.output.text import Line

_LABEL = re.compile(r'"([^"]*)"|((?:[^\s(\[]|\([^)]*\)|\[[^\]]*\])+)')
_UNIT = re.compile(r"\s*(\([^)]*\)|\[[^\]]*\])$")
_BRACKETS = re.compile(r"(?<![a-zA-Z])\(|(?<![a-zA-Z])\)")
_TOUCHING = re.compile(r"(?<=\d)(?=[-+]\d*\.\d)")
_LEAP = 10  # times a table's largest step, from which numbers after other text are not its rows
_STARTS_AS_ROW = re.compile(r"[-+]?\.?\d|\*{3,}$|(?i:nan|inf)$")
_COMMA = re.compile(r",(?![^(\[]*[)\]])")
_COUNTER = re.compile(r"index|idx|#|i|n|no\.?|row|(time ?_?)?step|iter(ation)?|", re.I)
_COORDINATE = re.compile(r"t|time|x|alpha|angle|freq(uency)?|f|position|s", re.I)


@dataclass
class Series:
    """`x` is empty if the table has no coordinate."""

    first: Line
    origin: str  # which columns, in words
    x: array = field(default_factory=lambda: array("d"))
    y: array = field(default_factory=lambda: array("d"))
    fault: str = ""


def read(path: Path, y: str, x: str | None, inputs: frozenset[str]) -> Series | None:
    """The last table with the columns `y` and `x`, each a label or a number from 1.

    Without `x`, the coordinate is the first column that is neither a row count nor an input. A
    file with no such label may hold one or two columns of numbers and nothing else.
    """
    found = _from_json(path, y, x) or _from_table(path, y, x, inputs)
    if found is None and x is None and (width := _plain_width(path)) in (1, 2):
        found = _from_table(path, str(width), "1" if width == 2 else None, inputs)
    if found and found.fault:
        raise SimulationError(f"{path.name}:{found.fault}")
    return found


def _from_json(path: Path, y: str, x: str | None) -> Series | None:
    with suppress(ValueError, TypeError, StopIteration, RecursionError):
        first = next(line for line in text.lines(path) if line.text.strip())
        if first.text.lstrip().startswith("{") and path.stat().st_size <= text.LONGEST:
            lists = {k: v for k, v in json.loads(path.read_bytes()).items() if isinstance(v, list)}
            x = x or next((k for k in lists if k != y and _COORDINATE.fullmatch(k)), None)
            if y in lists and (x is None or len(lists.get(x, ())) == len(lists[y])):
                along, values = (
                    array("d", (float("nan") if v is None else v for v in lists.get(key, ())))
                    for key in (x, y)
                )
                return Series(first, f"the list {y!r}" + f" over {x!r}" * bool(x), along, values)
    return None


def _cells(line: str) -> list[str]:
    line = line.strip().strip("|")
    for separator in ";|":
        if separator in line:
            return [_with_point(cell.strip()) for cell in line.rstrip(";").split(separator)]
    if line[:1].isdigit() or line[:1] in "+-.":  # vectors in brackets; numbers that touch
        line = _TOUCHING.sub(" ", _BRACKETS.sub(" ", line))
    parts = line.split()
    if len(parts) > 1 and all(re.fullmatch(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?", p) for p in parts):
        return list(map(_with_point, parts))
    return [cell.strip().strip('"') for cell in line.split(",")] if "," in line else parts


def _with_point(cell: str) -> str:
    return cell.strip('"').replace(",", ".")


def _labellings(line: str) -> list[list[str]]:
    """The ways in which a line may be a header."""
    line = re.sub(r"^\s*([#%!]+|//|(?i:variables)\s*=)", "", line).strip().strip("|")
    split = [re.split(pattern, line) for pattern in (r"\t+", r"[;|]", _COMMA, r"\s{2,}")]
    spaced = ["".join(groups) for groups in _LABEL.findall(line)]
    joined = [label for label in spaced if not _UNIT.fullmatch(label)]
    return [[label.strip().strip('"') for label in way] for way in (*split, joined, spaced)]


def _position(labels: list[str], name: str) -> int | None:
    bare = [_UNIT.sub("", label) for label in labels]
    for spellings in (labels, bare):
        for key in (str, str.casefold):
            if len(found := [i for i, s in enumerate(spellings) if key(s) == key(name)]) == 1:
                return found[0]
    return int(name) - 1 if name.isdigit() and 0 < int(name) <= len(labels) else None


def _columns(
    labels: list[str], y: str, x: str | None, inputs: frozenset[str]
) -> tuple[int | None, int] | None:
    """Where the coordinate and the values stand."""
    if (values := _position(labels, y)) is None:
        return None
    if x is not None:
        nearest = [i for i, label in enumerate(labels[:values]) if label == x][-1:]  # it may repeat
        place = nearest[0] if nearest else _position(labels, x)
        return None if place is None else (place, values)
    bare = [_UNIT.sub("", label) for label in labels]
    free = [i for i, b in enumerate(bare) if i != values and b not in inputs]
    usual = [i for i in free if _COORDINATE.fullmatch(bare[i])]
    leading = [i for i in free if i < values and not _COUNTER.fullmatch(bare[i])]
    usual = [i for i in usual if i < values or len(bare[i]) > 1]
    return next(iter(usual or leading), None), values


def _from_table(path: Path, y: str, x: str | None, inputs: frozenset[str]) -> Series | None:
    scan = _Scan(y, x, inputs)
    for line in text.lines(path):
        scan.take(line)
    return scan.series


class _Scan:
    """A header may come again, as on each page. A coordinate that starts over begins anew."""

    def __init__(self, y: str, x: str | None, inputs: frozenset[str]) -> None:
        self._wanted, self._by_number = (y, x, inputs), y.isdigit() and (x is None or x.isdigit())
        self.series: Series | None = None
        self._headers: list[list[str]] = []  # the readings of the last line that named the columns
        self._places: list[int] = []  # of the coordinate, if there is one, and the values
        self._width, self._origin, self._last_cell = 0, "", ""
        self._is_interrupted = self._is_headed = False  # since the last row

    def take(self, line: Line) -> None:
        cells = _cells(line.text)
        if not cells or not _STARTS_AS_ROW.match(cells[0]):
            return self._take_text(line)
        if not self._places and not self._begin(line, cells):
            return
        wanted = [cells[i] for i in self._places if i < len(cells)]
        if len(cells) != self._width or not all(map(words.is_number, wanted)):
            is_prose = any(cell.isalpha() and not words.is_number(cell) for cell in cells)
            if self.series and line.ended and not (is_prose or self._is_interrupted):
                seen = f"{text.excerpt(line.text)!r} is no row of {self._origin}"
                self.series.fault = f"{line.number}: {seen}"
        elif line.ended or not self._last_cell or not words.looks_cut(cells[-1], self._last_cell):
            self._last_cell = cells[-1]
            self._add(line, list(map(words.to_float, wanted)))

    def _take_text(self, line: Line) -> None:
        self._is_interrupted = True
        if self._by_number:
            return
        if self._wanted[0].casefold() in line.text.casefold() and len(line.text) < 2**16:
            if named := [way for way in _labellings(line.text) if _columns(way, *self._wanted)]:
                self._headers, self._places, self._is_headed = named, [], True
        elif self._places and _heads_another_table(line, self._width):
            self._headers, self._places = [], []

    def _begin(self, line: Line, cells: list[str]) -> bool:
        """Whether this is the first row under the header, which settles where the columns are."""
        if self._by_number and all(map(words.is_number, cells)):
            self._headers = [[f"column {i + 1}" for i in range(len(cells))]]
        labels = next((way for way in self._headers if len(way) == len(cells)), None)
        if labels is None or not any(map(words.is_number, cells[1:] or cells)):
            return False
        if (found := _columns(labels, *self._wanted)) is None:
            return False
        self._places, self._width = [i for i in found if i is not None], len(cells)
        self._origin = " over ".join(repr(labels[i]) for i in reversed(self._places))
        if scaled := [labels[i] for i in self._places if _is_scaled(labels[i])]:
            raise SimulationError(f"line {line.number}: {scaled[0]!r} has a scale factor")
        return True

    def _add(self, line: Line, numbers: list[float]) -> None:
        series = self.series
        if series and series.origin == self._origin and self._is_interrupted:
            if not series.x or _turns_back(series, numbers[0]):
                if not self._is_headed and series.x and numbers[0] != series.x[0]:
                    return
                series = None
            elif not self._is_headed and _leaps(series, numbers[0]):
                return
        if series is None or series.origin != self._origin:
            series = self.series = Series(line, self._origin)
        series.x.extend(numbers[:-1])
        series.y.append(numbers[-1])
        self._is_interrupted = self._is_headed = False


def _is_scaled(label: str) -> bool:
    return bool((unit := _UNIT.search(label)) and words.holds_scale(unit[1]))


def _heads_another_table(line: Line, width: int) -> bool:
    """Whether it is a row of as many labels, and neither a ruler nor units."""
    for way in _labellings(line.text):
        if len(way) == width and all(re.match(r"[^\W\d]", label) for label in way):
            return not all(map(words.is_unit, way))
    return False


def _turns_back(series: Series, x: float) -> bool:
    return (x - series.x[-1]) * (series.x[-1] - series.x[0]) < 0


def _leaps(series: Series, x: float) -> bool:
    steps = [abs(b - a) for a, b in pairwise(series.x[-100:])]
    return bool(steps) and abs(x - series.x[-1]) > _LEAP * max(steps)


def _plain_width(path: Path) -> int | None:
    """The columns of a file that holds only numbers and comments."""
    widths: set[int] = set()
    for line in text.lines(path):
        if (cells := _cells(line.text)) and not re.match(r"\s*[#%!]", line.text):
            if not words.is_number(cells[0]):
                return None
            widths |= {len(cells)} if line.ended or not widths else set()
    return widths.pop() if len(widths) == 1 else None
