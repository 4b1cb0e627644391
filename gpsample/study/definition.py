"""A study's settings as the plain data that its file holds, and back."""

import zlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from gpsample.criteria.registry import BY_NAME
from gpsample.errors import InputError, StoreError
from gpsample.outputs.declarations import Outputs
from gpsample.record.store import Store
from gpsample.space import Space
from gpsample.study.settings import SETTINGS, Settings

_CUSTOM = {"custom": True}  # in place of a Python object, which a file must not hold


def _pool_bytes(settings: Settings) -> bytes:
    return b"" if settings.pool is None else settings.pool.cpu().numpy().astype("<f8").tobytes()


def describe(settings: Settings) -> dict[str, Any]:
    plain = {key: getattr(settings, key) for key in SETTINGS}
    names = {factory: name for name, factory in BY_NAME.items()}
    plain["criterion"] = next(
        (n for f, n in names.items() if f is settings.criterion), plain["criterion"]
    )
    plain |= {key: _CUSTOM for key in ("criterion", "kernel") if not isinstance(plain[key], str)}
    if isinstance(settings.initial, Tensor):
        plain["initial"] = settings.initial.tolist()
    constraint = settings.space.constraint
    plain["constraint"] = constraint and getattr(constraint, "text", _CUSTOM)
    pool = settings.pool
    plain["pool"] = (
        None if pool is None else {"rows": len(pool), "crc32": zlib.crc32(_pool_bytes(settings))}
    )
    plain["fidelities"] = settings.fidelities and settings.fidelities.describe()
    return plain | {"space": settings.space.describe()}


def state_of(outputs: Outputs | None) -> dict[str, Any]:
    """The entries of a ledger's state that hold them."""
    names = None if outputs is None else list(outputs.names)
    return {"outputs": names, "declarations": outputs and outputs.describe()}


def outputs_of(state: Mapping[str, Any]) -> Outputs | None:
    names = state["outputs"]
    return Outputs.from_description(names, state.get("declarations")) if names else None


def create(path: Path, settings: Settings) -> None:
    state = {"definition": describe(settings), **state_of(settings.outputs)}
    Store.create(path, state, _pool_bytes(settings))


def require_same(store: Store, settings: Settings, given: set[str]) -> None:
    """Refuse settings that are not the file's. Only the space and the `given` ones count."""
    held, wanted = outputs_of(store.state) or settings.outputs, settings.outputs
    if held and wanted and held.names == wanted.names:
        same = wanted.declarations is None or wanted.kinds == held.kinds
        wanted = held if same else wanted
    stored = {"fidelities": None} | store.state["definition"] | {"outputs": held}
    ours = describe(settings) | {"outputs": wanted}
    for key in ["space", *["constraint"] * bool(ours["constraint"]), *sorted(given & ours.keys())]:
        if ours[key] != stored[key]:
            theirs, mine = (str(side[key])[:300] for side in (stored, ours))
            raise StoreError(
                f"{store.path} holds a different study: its {key} is {theirs}, not {mine}. "
                "Open it as it is with Study.open, and change it with revise"
            )


def revised(state: Mapping[str, Any], old: Settings) -> Settings:
    """The settings that another process has written. What a file cannot hold is as in `old`."""
    stored = dict(state["definition"])
    ours = {"constraint": old.space.constraint, "criterion": old.criterion, "kernel": old.kernel}
    stored |= {key: value for key, value in ours.items() if stored[key] == _CUSTOM}
    space = Space.from_description(stored["space"], stored["constraint"])
    old = replace(old, fidelities=stored.get("fidelities"))
    return replace(old, space=space, outputs=outputs_of(state), **{k: stored[k] for k in SETTINGS})


def restore(store: Store, supplied: dict[str, Any], *, complete: bool) -> dict[str, Any]:
    """The arguments of `Settings`, with the `supplied` objects where the file cannot hold them.

    Unless `complete`, those that serve only to pick points may be missing.
    """
    stored = dict(store.state["definition"])
    for key in ("constraint", "criterion", "kernel"):
        value = supplied.get(key)
        if stored[key] != _CUSTOM:
            continue
        if value is None and (complete or key == "kernel"):
            raise InputError(
                f"{store.path} was made with a custom {key}, which a file cannot hold; "
                f"supply it again, as in Study.open(path, {key}=...)"
            )
        stored[key] = value or {"criterion": "auto"}.get(key)
    space, pool = Space.from_description(stored["space"], stored["constraint"]), None
    if stored["pool"]:
        raw = store.pool()
        if zlib.crc32(raw) != stored["pool"]["crc32"]:
            raise store.damaged("the pool fails its checksum")
        pool = torch.from_numpy(np.frombuffer(raw, "<f8").astype(float).reshape(-1, len(space)))
    plain = {key: stored[key] for key in SETTINGS} | {"fidelities": stored.get("fidelities")}
    return plain | {"space": space, "pool": pool, "outputs": outputs_of(store.state)}
