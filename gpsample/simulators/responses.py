"""Responses from what a solver prints or writes."""

import json
import math
import re
from collections.abc import Sequence
from typing import Any

from gpsample.errors import SimulationError

_NUMBER = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[ed][-+]?\d+)?|nan|inf(?:inity)?)"
_COLOURS = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")


def parse(raw: bytes, outputs: Sequence[str]) -> list[float]:
    """The `outputs` from JSON, else `name = value` lines, else the last line's numbers."""
    wide = raw[:2] in (b"\xff\xfe", b"\xfe\xff")
    text = raw.decode("utf-16" if wide else "utf-8-sig", errors="replace")
    text = _COLOURS.sub("", text).replace("\N{MINUS SIGN}", "-")
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    for values in (_from_json(text, outputs), _from_names(lines, outputs)):
        if values is not None:
            return values
    for tail in (lines[-1:], lines if len(lines) == len(outputs) else []):
        words = re.split(r"\s*[,;]\s*|\s+", " ".join(tail).strip("[]() "))
        if len(words) == len(outputs) and all(re.fullmatch(_NUMBER, w, re.I) for w in words):
            return list(map(_number, words))
    ending = f"its last line is {lines[-1][:200]!r}" if lines else "it is empty"
    raise SimulationError(
        f"expected {', '.join(outputs)} as JSON, as 'name = value' lines, or as the numbers on "
        f"the last line of the output, but {ending}"
    )


def _number(word: str) -> float:
    return float(word.lower().replace("d", "e"))


def _from_json(text: str, outputs: Sequence[str]) -> list[float] | None:
    """From the last object that starts a line and names an output."""
    for start in reversed([match.end() - 1 for match in re.finditer(r"^[ \t]*\{", text, re.M)]):
        try:
            found = json.JSONDecoder().raw_decode(text, start)[0]
        except (ValueError, RecursionError):
            continue
        folded = {key.casefold(): value for key, value in found.items()}
        if any(name.casefold() in folded for name in outputs):
            return [_json_number(n, found.get(n, folded.get(n.casefold()))) for n in outputs]
    return None


def _json_number(name: str, value: Any) -> float:
    try:
        return math.nan if value is None else _number(str(value))
    except ValueError:
        raise SimulationError(f"{name} must be a number, got {str(value)[:200]!r}") from None


def _from_names(lines: Sequence[str], outputs: Sequence[str]) -> list[float] | None:
    """From the last `name = value` or `name: value` of each output."""
    values: list[float | None] = []
    for name in outputs:
        # At a line's start, or after another pair: "max lift = 3" does not give the lift.
        pair = rf"(?:^|[,;]|[=:]\s*\S+\s)\s*{re.escape(name)}\s*[=:]\s*"
        pattern = rf"(?=(?:{pair})(\S+))"
        words = [w for line in lines for w in re.findall(pattern, line)]
        words = words or [w for line in lines for w in re.findall(pattern, line, re.I)]
        number = words and re.match(rf"({_NUMBER})(?:[,;](?!\d)|$)", words[-1], re.I)
        if words and not number:
            raise SimulationError(f"{name} must be a plain number, got {words[-1][:200]!r}")
        values.append(_number(number[1]) if number else None)
    if all(value is None for value in values):
        return None
    return [math.nan if value is None else value for value in values]
