"""A model as a JSON file. See docs/storage.md."""

import json
import math
import zlib
from dataclasses import asdict
from pathlib import Path
from typing import Any

from gpytorch.kernels import Kernel

from gpsample import limits
from gpsample._checks import Device, as_tensor
from gpsample._files import replace_file
from gpsample.errors import InputError
from gpsample.kriging.prior import Estimate
from gpsample.space import Space

FORMAT_VERSION = 1
_FORMAT = "gpsample kriging"


def _checksum(content: Any) -> int:
    return zlib.crc32(json.dumps(content, sort_keys=True).encode())


def save(model: Any, path: Path) -> None:
    content = {
        "space": model.space._describe(),
        "constraint": getattr(model.space.constraint, "text", None),
        "kernel": model._kernel_name,
        "trend": model.trend,
        "X": model.train_X.tolist(),
        "Y": [[y if math.isfinite(y) else None for y in row] for row in model.train_Y.tolist()],
        "noise": "auto" if model._known_noise is None else model._known_noise.tolist(),
        "estimates": [asdict(estimate) for estimate in model._estimates],
    }
    file = {
        "format": _FORMAT,
        "version": FORMAT_VERSION,
        "checksum": _checksum(content),
        "model": content,
    }
    replace_file(path, json.dumps(file).encode())


def load(
    path: Path, kernel: Kernel | None, device: Device
) -> tuple[dict[str, Any], list[Estimate]]:
    """The arguments of `Kriging`, and the estimates for it to adopt."""
    limits.require_at_most(path.stat().st_size, limits.FILE_BYTES, "bytes")
    try:
        file = json.loads(path.read_bytes())
        kind, version = file["format"], file["version"]
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{path} is not a saved gpsample model, or is cut short") from None
    if (kind, version) != (_FORMAT, FORMAT_VERSION):
        raise InputError(
            f"{path} has the format {kind!r} {version}, but this gpsample reads {_FORMAT!r} up to "
            f"{FORMAT_VERSION}; upgrade gpsample"
        )
    content = file.get("model")
    if _checksum(content) != file.get("checksum"):
        raise InputError(f"{path} is damaged: it fails its checksum")
    if (content["kernel"] is None) == (kernel is None):
        need = (
            "a GPyTorch kernel; supply it again as kernel=" if kernel is None else "its own kernel"
        )
        raise InputError(f"{path} was fitted with {need}")
    arguments = {
        "train_X": as_tensor(content["X"], "X", device),
        "train_Y": content["Y"],
        "bounds": Space._described(content["space"], content["constraint"]),
        "kernel": content["kernel"] or kernel,
        "trend": content["trend"],
        "noise": content["noise"],
    }
    return arguments, [Estimate(**fields) for fields in content["estimates"]]
