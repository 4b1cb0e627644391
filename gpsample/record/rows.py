"""A run as a row of a study's file, and the long vectors that are kept beside it."""

import json
import math
import sys
import zlib
from array import array
from collections.abc import Mapping, Sequence
from typing import Any

from gpsample.record.ledger import Run


def checksum(*fields: object) -> int:
    return zlib.crc32("\n".join(map(str, fields)).encode())


def to_row(run: Run) -> tuple[tuple, dict[str, bytes]]:
    """The row, and by name the vectors that are too long for it."""
    vectors = {"y": run.y, "noise": run.noise, "gradient": run.gradient}
    blobs = {name: _bytes(v) for name, v in vectors.items() if isinstance(v, array)}
    lists = {
        name: [value if math.isfinite(value) else None for value in values]
        for name, values in vectors.items()
        if values is not None and name not in blobs
    }
    y = lists.pop("y", [])
    details = {key: getattr(run, key) for key in ("order", "asked", "forecast", "owner")} | lists
    details |= {"arrays": {name: zlib.crc32(blob) for name, blob in blobs.items()}} if blobs else {}
    reason = run.reason.encode(errors="replace").decode().replace("\0", " ")
    row = run.id, run.status, json.dumps(run.x), json.dumps(y), reason, json.dumps(details)
    return row, blobs


def array_checksums(row: Sequence[Any]) -> dict[str, int]:
    """Those of the vectors that belong to a row."""
    return json.loads(row[5])["arrays"] if '"arrays"' in row[5] else {}


def to_run(row: Sequence[Any], blobs: Mapping[str, bytes]) -> Run:
    number, status, x, y, reason, details = row[:6]
    rest = json.loads(details)
    rest.pop("arrays", None)
    rest["y"] = json.loads(y)
    for key in ("y", "asked", "noise", "gradient"):
        if rest.get(key) is not None:
            rest[key] = tuple(math.nan if value is None else value for value in rest[key])
    rest |= {name: _little_endian(array("d", blob)) for name, blob in blobs.items()}
    return Run(number, tuple(json.loads(x)), status, reason=reason, **rest)


def _bytes(values: array) -> bytes:
    return _little_endian(array("d", values)).tobytes()


def _little_endian(values: array) -> array:
    if sys.byteorder == "big":
        values.byteswap()
    return values
