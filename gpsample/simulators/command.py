"""An external solver as a simulator."""

import contextlib
import itertools
import json
import os
import re
import shutil
import signal
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from gpsample.errors import InputError, SimulationError
from gpsample.simulators import responses

_LONGEST_OUTPUT = 16 * 2**20  # bytes read from the end of a solver's output
_GRACE = 2.0  # seconds from asking a solver to end until killing it
_RECORD = "gpsample-result.json"
_OWN_FILES = {"inputs.json", "stdout.log", "stderr.log", _RECORD}

_running: set[subprocess.Popen] = set()


class Command:
    """Runs `arguments`, without a shell, in a new folder under `folder` for each attempt.

    In the arguments and the `templates`, `{name}` or `{name:.3f}` stands for an input; other
    braces stay. Responses are read from the file `result` if given, else from standard output.
    The id `study` keeps a new study from taking over the results of an old one in that folder.
    """

    def __init__(
        self,
        arguments: Sequence[str],
        example: Mapping[str, Any],
        outputs: Sequence[str],
        folder: Path,
        *,
        templates: Sequence[Path] = (),
        result: str | None = None,
        timeout: float | None = None,
        study: str = "",
    ) -> None:
        self.outputs, self.folder, self.timeout = list(outputs), folder.absolute(), timeout
        self.result, self.study = result, study
        self.templates = {p.name.removesuffix(".template"): p.read_bytes() for p in templates}
        self._modes = {p.name.removesuffix(".template"): p.stat().st_mode for p in templates}
        if len(self.templates) < len(templates) or _OWN_FILES & self.templates.keys():
            raise InputError(f"templates need distinct names other than {sorted(_OWN_FILES)}")
        if result and (Path(result).is_absolute() or ".." in Path(result).parts):
            raise InputError(f"the result file must lie in the run's folder, got {result!r}")
        names = "|".join(map(re.escape, example))
        self._field = re.compile(rf"\{{({names})(?::([^{{}}\n]*))?\}}")
        self.arguments = [self._program(arguments[0]), *map(self._anchored, arguments[1:])]
        texts = [*self.arguments, *(_text(raw)[0] for raw in self.templates.values())]
        self.unused = set(example) - {m[1] for text in texts for m in self._field.finditer(text)}
        for text in texts:
            self._fill(text, example)

    def _program(self, name: str) -> str:
        if Path(name).name in self.templates:
            return f"./{Path(name).name}"
        if not (found := shutil.which(name)):
            problem = "is not executable" if Path(name).is_file() else "was not found"
            raise InputError(f"the program {name!r} {problem}; the command runs without a shell")
        return os.path.abspath(found)

    def _anchored(self, argument: str) -> str:
        """A path to a file here stays valid in the run's folder, unless it means one there."""
        local = os.path.normpath(argument) in {*self.templates, *_OWN_FILES, self.result}
        return os.path.abspath(argument) if os.path.isfile(argument) and not local else argument

    def _fill(self, text: str, inputs: Mapping[str, Any]) -> str:
        try:
            return self._field.sub(lambda m: format(inputs[m[1]], m[2] or ""), text)
        except ValueError as error:
            raise InputError(f"a placeholder has a bad format: {error}") from None

    def __call__(self, run: int, inputs: Mapping[str, Any]) -> list[float]:
        """The responses of run number `run`: from an attempt that already finished, if any."""
        job = {
            "study": self.study,
            "inputs": inputs,
            "arguments": self.arguments,
            "outputs": self.outputs,
        }
        for number in itertools.count(1):
            folder = self.folder / (f"{run:04d}" if number == 1 else f"{run:04d}.{number}")
            with contextlib.suppress(OSError, ValueError, KeyError):
                record = json.loads((folder / _RECORD).read_bytes())
                if record["job"] == job and self._holds_templates(folder, inputs):
                    return record["responses"]
            with contextlib.suppress(FileExistsError):
                folder.mkdir(parents=True)
                break
        (folder / "inputs.json").write_text(json.dumps(inputs))
        for name, content in self._filled_templates(inputs).items():
            (folder / name).write_bytes(content)
            (folder / name).chmod(self._modes[name] | 0o600)
        try:
            self._execute([self._fill(argument, inputs) for argument in self.arguments], folder)
            source = folder / (self.result or "stdout.log")
            if not source.is_file():
                raise SimulationError(f"the solver wrote no {self.result}")
            values = responses.parse(_tail(source, _LONGEST_OUTPUT), self.outputs)
        except SimulationError as error:
            raise SimulationError(f"{error} (logs: {folder})") from None
        if any(abs(value) < float("inf") for value in values):
            (folder / _RECORD).write_text(json.dumps({"job": job, "responses": values}))
        return values

    def _filled_templates(self, inputs: Mapping[str, Any]) -> dict[str, bytes]:
        decoded = {name: _text(raw) for name, raw in self.templates.items()}
        return {
            name: self._fill(text, inputs).encode(encoding, "surrogateescape")
            for name, (text, encoding) in decoded.items()
        }

    def _holds_templates(self, folder: Path, inputs: Mapping[str, Any]) -> bool:
        filled = self._filled_templates(inputs)
        return all((folder / name).read_bytes() == content for name, content in filled.items())

    def _execute(self, arguments: list[str], folder: Path) -> None:
        with (folder / "stdout.log").open("wb") as out, (folder / "stderr.log").open("wb") as err:
            process = subprocess.Popen(
                arguments,
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                start_new_session=True,
            )
        _running.add(process)
        try:
            code = process.wait(self.timeout)
        except subprocess.TimeoutExpired:
            raise SimulationError(f"timed out after {self.timeout:g} s") from None
        finally:
            if process.returncode is None:
                _end_groups([process])
            _running.discard(process)
        if code:
            said = _tail(folder / "stderr.log", 400) or _tail(folder / "stdout.log", 400)
            last = " / ".join(said.decode(errors="replace").strip().splitlines()[-3:])
            how = f"exit code {code}" if code > 0 else f"killed by signal {-code}"
            raise SimulationError(f"{how}: {last}" if last else how)


def end_all() -> None:
    """End every solver that this process has running."""
    _end_groups(list(_running))


def _end_groups(processes: Sequence[subprocess.Popen]) -> None:
    """Ask each process and its descendants to end, then kill those that remain."""
    for forced in (False, True):
        for process in processes:
            with contextlib.suppress(OSError):
                if os.name == "posix":
                    os.killpg(process.pid, signal.SIGKILL if forced else signal.SIGTERM)
                else:
                    subprocess.run(["taskkill", "/F", "/T", "/PID", str(process.pid)], check=False)
        for process in processes:
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(_GRACE / len(processes))


def _text(raw: bytes) -> tuple[str, str]:
    """A template as text that encodes back to the same bytes, and the encoding for that."""
    encoding = {b"\xff\xfe": "utf-16-le", b"\xfe\xff": "utf-16-be"}.get(raw[:2], "utf-8")
    return raw.decode(encoding, "surrogateescape"), encoding


def _tail(path: Path, size: int) -> bytes:
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - size))
        return file.read()
