"""The two columns of a solver's table that make a curve: its coordinate and its values."""

import json
import re
from array import array
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from gpsample.errors import SimulationError
from gpsample.simulators.output import text, words
from gpsample.simulators.output.text import Line

_LABEL = re.compile(r'"([^"]*)"|((?:[^\s(\[]|\([^)]*\)|\[[^\]]*\])+)')
_UNIT = re.compile(r"\s*(\([^)]*\)|\[[^\]]*\])$")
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
        return None if (place := _position(labels, x)) is None else (place, values)
    bare = [_UNIT.sub("", label) for label in labels]
    free = [i for i, b in enumerate(bare) if i != values and b not in inputs]
    usual = [i for i in free if _COORDINATE.fullmatch(bare[i])]
    leading = [i for i in free if i < values and not _COUNTER.fullmatch(bare[i])]
    return next(iter(leading[:1] if not usual or usual[0] > values else usual), None), values


def _from_table(path: Path, y: str, x: str | None, inputs: frozenset[str]) -> Series | None:
    """A header may come again, as on each page. A coordinate that starts over begins anew."""
    numbered = y.isdigit() and (x is None or x.isdigit())
    series: Series | None = None
    ways: list[list[str]] = []
    places, width, interrupted, last_cell = None, 0, False, ""
    for line in text.lines(path):
        cells = _cells(line.text)
        if not cells or not words.is_number(cells[0]):
            if not numbered and y.casefold() in line.text.casefold() and len(line.text) < 2**16:
                named = [way for way in _labellings(line.text) if _columns(way, y, x, inputs)]
                ways, places = (named, None) if named else (ways, places)
            elif places and _heads_another_table(line, width) and not numbered:
                ways, places = [], None
            interrupted = True
            continue
        if places is None:
            labels = next((w for w in ways if len(w) == len(cells)), None)
            labels = [f"column {i + 1}" for i in range(len(cells))] if numbered else labels
            if labels is None or not (numbered or any(map(words.is_number, cells[1:] or cells))):
                continue
            if numbered and not all(map(words.is_number, cells)):
                continue
            if (places := _columns(labels, y, x, inputs)) is None:
                continue
            width, (at, values) = len(cells), places
            origin = repr(labels[values]) + ("" if at is None else f" over {labels[at]!r}")
            if scaled := [
                labels[i] for i in (at, values) if i is not None and _is_scaled(labels[i])
            ]:
                raise SimulationError(f"{path.name}: {scaled[0]!r} has a scale factor")
        wanted = [cells[i] for i in places if i is not None and i < len(cells)]
        if len(cells) != width or not all(map(words.is_number, wanted)):
            is_row = 2 * sum(map(words.is_number, cells)) >= len(cells) and line.ended
            if series and is_row and not interrupted:
                series.fault = f"{line.number}: {text.excerpt(line.text)!r} is no row of {origin}"
            continue
        if not line.ended and last_cell and words.looks_cut(cells[-1], last_cell):
            continue
        numbers, last_cell = list(map(words.to_float, wanted)), cells[-1]
        if (
            series is None
            or series.origin != origin
            or (interrupted and _restarts(series, numbers))
        ):
            series = Series(line, origin)
        series.x.extend(numbers[:-1])
        series.y.append(numbers[-1])
        interrupted = False
    return series


def _is_scaled(label: str) -> bool:
    return bool((unit := _UNIT.search(label)) and words.holds_scale(unit[1]))


def _heads_another_table(line: Line, width: int) -> bool:
    """Whether it is a row of as many labels, and neither a ruler nor units."""
    for way in _labellings(line.text):
        if len(way) == width and all(re.match(r"[^\W\d]", label) for label in way):
            return not all(map(words.is_unit, way))
    return False


def _restarts(series: Series, numbers: list[float]) -> bool:
    if len(series.x) < 2:
        return not series.x
    return (numbers[0] - series.x[-1]) * (series.x[-1] - series.x[0]) < 0


def _plain_width(path: Path) -> int | None:
    """The columns of a file that holds only numbers and comments."""
    widths: set[int] = set()
    for line in text.lines(path):
        if (cells := _cells(line.text)) and not re.match(r"\s*[#%!]", line.text):
            if not words.is_number(cells[0]):
                return None
            widths |= {len(cells)} if line.ended or not widths else set()
    return widths.pop() if len(widths) == 1 else None
