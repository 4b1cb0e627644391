"""A model as a JSON file. See docs/storage.md."""

import base64
import json
import math
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from gpsample._support import limits
from gpsample._support.files import replace_file
from gpsample._support.tensors import Device, as_tensor, usable_device
from gpsample.errors import InputError
from gpsample.gp.fitting import encoding
from gpsample.gp.fitting.estimate import Estimate
from gpsample.gp.kriging.aids import Coarse, Gradients
from gpsample.outputs.basis import FIELDS, Basis
from gpsample.outputs.coding import Coding
from gpsample.outputs.declarations import Outputs
from gpsample.space.space import Space

FORMAT_VERSION = 3
_FORMAT = "gpsample kriging"


class Saved(NamedTuple):
    arguments: dict[str, Any]  # of `Kriging`
    estimates: list[Estimate]
    coding: Coding | None  # a batch has none


def _checksum(content: Any) -> int:
    return zlib.crc32(json.dumps(content, sort_keys=True).encode())


def _packed(values: Tensor) -> Any:
    """As lists, with null for what is missing; if they would be long, as text in base 64."""
    if values.shape[-1] > limits.OUTPUTS:
        raw = values.cpu().numpy().astype("<f8").tobytes()
        return {"shape": list(values.shape), "data": base64.b64encode(raw).decode()}
    if values.ndim > 1:
        return list(map(_packed, values))
    return [value if math.isfinite(value) else None for value in values.tolist()]


def _unpacked(data: Any, device: Device) -> Tensor:
    if not isinstance(data, dict):
        return as_tensor(data, "a saved table", device)
    values = np.frombuffer(base64.b64decode(data["data"]), "<f8").astype(float)
    return torch.from_numpy(values).view(data["shape"]).to(device)


def _data_and_fit(model: Any) -> dict[str, Any]:
    return {
        "space": model.space.describe(),
        "constraint": getattr(model.space.constraint, "text", None),
        "kernel": model.kernel_name,
        "trend": model.trend,
        "X": model.train_X.tolist(),
        "Y": _packed(model.train_Y),
        "noise": "auto" if model.known_noise is None else _packed(model.known_noise),
        "estimates": list(map(encoding.encode, model.estimates)),
    }


def _described(model: Any) -> dict[str, Any]:
    coding, aid = model.coding, model.aid
    return _data_and_fit(model) | {
        "outputs": coding.outputs.names,
        "declarations": coding.outputs.describe(),
        "bases": {
            str(key): {name: _packed(basis.get_buffer(name)) for name in FIELDS}
            for key, basis in coding.bases.items()
        },
        "gradients": _packed(aid.values) if isinstance(aid, Gradients) else None,
        "coarse": _described(aid.model) if isinstance(aid, Coarse) else None,
    }


def save(model: Any, path: Path) -> None:
    _write(_described(model), path)


def save_batch(model: Any, path: Path) -> None:
    _write(_data_and_fit(model), path)


def _write(content: dict[str, Any], path: Path) -> None:
    file = {
        "format": _FORMAT,
        "version": FORMAT_VERSION,
        "checksum": _checksum(content),
        "model": content,
    }
    text = json.dumps(file).encode()
    limits.require_at_most(len(text), limits.FILE_BYTES, "bytes for a model's file")
    replace_file(path, text)


def load(path: Path, kernel: Kernel | None, device: Device) -> list[Saved]:
    """Each level, the coarsest first."""
    device = None if device is None else usable_device(device)
    content = _content(path)
    if (content["kernel"] is None) == (kernel is None):
        need = (
            "a GPyTorch kernel; supply it again as kernel=" if kernel is None else "its own kernel"
        )
        raise InputError(f"{path} was fitted with {need}")
    levels = [content]
    while levels[0].get("coarse"):
        levels.insert(0, levels[0]["coarse"])
    return [_level(level, kernel, device) for level in levels]


def _level(content: dict[str, Any], kernel: Kernel | None, device: Device) -> Saved:
    X = as_tensor(content["X"], "X", device)
    Y, noise = _unpacked(content["Y"], X.device), content["noise"]
    arguments = {
        "train_X": X,
        "train_Y": Y,
        "bounds": Space.from_description(content["space"], content["constraint"]),
        "kernel": content["kernel"] or kernel,
        "trend": content["trend"],
        "noise": noise if noise == "auto" else _unpacked(noise, X.device),
    }
    estimates = list(map(encoding.decode, content["estimates"]))
    if X.ndim == 3:
        return Saved(arguments, estimates, None)
    names = content.get("outputs") or Outputs.unnamed(Y.shape[1]).names  # version 1 has none
    outputs = Outputs.from_description(names, content.get("declarations"))
    bases = {
        int(key): Basis(*(_unpacked(fields[name], X.device) for name in FIELDS))
        for key, fields in content.get("bases", {}).items()
    }
    gradients = content.get("gradients") and _unpacked(content["gradients"], X.device)
    arguments |= {"outputs": outputs, "gradients": gradients}
    return Saved(arguments, estimates, Coding(outputs, bases))


def _content(path: Path) -> dict[str, Any]:
    limits.require_at_most(path.stat().st_size, limits.FILE_BYTES, "bytes")
    try:
        file = json.loads(path.read_bytes())
        kind, version = file["format"], file["version"]
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{path} is not a saved gpsample model, or is cut short") from None
    if kind != _FORMAT or version not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{path} has the format {kind!r} {version}, but this gpsample reads {_FORMAT!r} up to "
            f"{FORMAT_VERSION}; upgrade gpsample"
        )
    if _checksum(content := file.get("model")) != file.get("checksum"):
        raise InputError(f"{path} is damaged: it fails its checksum")
    return content
