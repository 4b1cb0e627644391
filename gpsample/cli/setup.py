"""`gpsample init`: a study from options, a TOML file, or both."""

import tomllib
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gpsample.cli import specs
from gpsample.errors import InputError
from gpsample.space import Space
from gpsample.study import Study
from gpsample.tables.names import fold
from gpsample.tables.sources import decode, read_bytes

_SETTINGS = ("criterion", "initial", "candidates", "kernel", "trend", "noise", "seed", "refit")


def init(
    path: Path, inputs: Sequence[str], outputs: Sequence[str], config: Path | None, **options: Any
) -> str:
    settings = _read_config(config) if config else {}
    settings |= {key: value for key, value in options.items() if value is not None}
    named = [*settings.pop("inputs", {}).items(), *map(specs.named_input, inputs)]
    given = settings.pop("outputs", [])
    given = given if isinstance(given, list | dict) else [given]
    responses = list(given.items()) if isinstance(given, dict) else [(name, None) for name in given]
    responses += [pair for text in outputs for pair in specs.named_outputs(text)]
    if not named or not responses:
        raise InputError("a study needs at least one --input and one --output, or a --config file")
    folded = Counter(fold(str(name)) for name, _ in [*named, *responses])
    if twice := [name for name, count in folded.items() if count > 1]:
        raise InputError(f"{twice[0]!r} is named twice; tables are read without regard to case")
    if isinstance(noise := settings.get("noise"), str) and noise != "auto":
        settings["noise"] = specs.number(noise, "noise")
    variables = {name: specs.variable(name, spec) for name, spec in named}
    space = Space(variables, settings.pop("constraint", None))
    space.sample(1)  # refuses a constraint that allows nothing
    settings["outputs"] = [name for name, _ in responses]
    if any(spec is not None for _, spec in responses):
        settings["outputs"] = {name: specs.declaration(name, spec) for name, spec in responses}
    verb = "found" if path.exists() and path.stat().st_size else "created"
    return f"{verb} {path}: {Study(space, path=path, device='cpu', **settings)!r}"


def _read_config(path: Path) -> dict[str, Any]:
    try:
        raw = read_bytes(path)
        text = decode(raw, ())[0]
        if not text.isascii() and text.encode() not in raw and b"\0" not in raw:
            raise InputError("it is in a legacy code page; save it as UTF-8")
        config = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except (tomllib.TOMLDecodeError, InputError) as error:
        raise InputError(f"{path}: {error}") from None
    known = ("inputs", "outputs", "constraint", *_SETTINGS)
    if unknown := [key for key in config if key not in known]:
        raise InputError(f"{path}: unknown key {unknown[0]!r}; expected {', '.join(known)}")
    if not isinstance(config.get("inputs", {}), dict):
        raise InputError(f"{path}: inputs must be a table, [inputs], with a line for each input")
    for table in ("inputs", "outputs"):
        entries = config.get(table, {})
        for key in ("outputs", "constraint", *_SETTINGS) if isinstance(entries, dict) else ():
            is_setting = key in ("outputs", "constraint") or table == "outputs"
            if key in entries and is_setting and not isinstance(entries[key], dict):
                raise InputError(f"{path}: {key} must stand above [{table}]")
    return config
