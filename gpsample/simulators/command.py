"""An external solver as a simulator."""

import itertools
import json
import math
import os
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from gpsample.errors import DataWarning, InputError, SimulationError
from gpsample.simulators import processes, programs, verdict
from gpsample.simulators.case import SUFFIX, Case
from gpsample.simulators.output.curves import CurveSource
from gpsample.simulators.output.patterns import Pattern
from gpsample.simulators.output.reading import Reading
from gpsample.simulators.placeholders import Placeholders, format_faults

_INPUTS, _RECORD = "inputs.json", "gpsample-result.json"
_OWN_FILES = {_INPUTS, _RECORD, processes.STDOUT, processes.STDERR, verdict.SOURCES}
_TRIES = 3  # of a solver that is ended from outside while the campaign goes on


class Command:
    """Runs `arguments`, without a shell, in a new folder under `folder` for each attempt.

    In the arguments and the `templates`, `{name}` or `{name:.3f}` stands for an input. The other
    options are those of `gpsample run`.

    Args:
        example: Any point, by the inputs' names.
        derivatives: Names to read beside the outputs. A call then gives both, as a pair.
        study: An id, which keeps a new study from taking over an old one's results in `folder`.
        excluded: Files that a folder among the templates must leave behind, such as the study.
    """

    def __init__(
        self,
        arguments: Sequence[str],
        example: Mapping[str, Any],
        outputs: Sequence[str],
        folder: Path,
        *,
        templates: Sequence[Path] = (),
        stdin: Path | None = None,
        result: str | None = None,
        patterns: Sequence[Pattern] = (),
        curves: Sequence[CurveSource] = (),
        derivatives: Sequence[str] = (),
        fail_if: Sequence[str] = (),
        timeout: float | None = None,
        study: str = "",
        excluded: Sequence[Path] = (),
    ) -> None:
        self.folder, self.timeout, self.study = folder.absolute(), timeout, study
        self._derivatives = derivatives
        self._placeholders = Placeholders(example)
        result = result and os.path.normpath(result)
        self.case = Case(templates, self._placeholders, _OWN_FILES, [folder, *excluded])
        result = self._result_place(result) if result else processes.STDOUT
        curves = [
            replace(c, file=self._result_place(os.path.normpath(c.file or result))) for c in curves
        ]
        for written in (result, *(curve.file for curve in curves)):
            self.case.copies.pop(written or "", None)
        self.stdin = None if stdin is None else self._stdin_place(stdin)
        if _OWN_FILES & self.case.templates.keys():
            raise InputError(f"templates need names other than {sorted(_OWN_FILES)}")
        if not all(fail_if):
            raise InputError("--fail-if needs a text; an empty one would fail every run")
        self.reader = verdict.Reader(
            [*outputs, *derivatives], list(example), result, patterns, fail_if, curves, derivatives
        )
        self.arguments = [self._program(arguments[0]), *map(self._anchored, arguments[1:])]
        self.filled_arguments(example)  # refuses a bad format, as does the next
        self.case.filled(example)

    def __call__(self, run: int, inputs: Mapping[str, Any]) -> Any:
        """The responses of run number `run`: from an attempt that already finished, if any."""
        for tries_left in reversed(range(_TRIES)):
            folder = self._finished(f"{run:04d}", inputs) or self.prepare(f"{run:04d}", inputs)
            try:
                reading = self.complete(folder, inputs)
                verdict.require_usual_units(reading, self.folder / f"units-{self.study[:8]}.json")
                break
            except SimulationError as error:
                (folder / _RECORD).unlink(missing_ok=True)
                if not (tries_left and isinstance(error, processes.EndedFromOutside)):
                    raise SimulationError(f"{error} (logs: {folder})") from None
        for note in reading.notes:
            warnings.warn(note, DataWarning, stacklevel=1)
        if not self._derivatives:
            return reading.values
        if absent := [name for name in reading.absent if name in self._derivatives]:
            warnings.warn(f"a run gave no {', '.join(absent)}", DataWarning, stacklevel=1)
        split = -len(self._derivatives)
        return reading.values[:split], dict(
            zip(self._derivatives, reading.values[split:], strict=True)
        )

    def prepare(self, label: str, inputs: Mapping[str, Any]) -> Path:
        """A new folder, named after `label`, with all that the solver reads."""
        for number in itertools.count(1):
            folder = self._attempt_folder(label, number)
            with suppress(FileExistsError):
                folder.mkdir(parents=True)
                break
        (folder / _INPUTS).write_text(json.dumps(inputs))
        self.case.lay_out(folder, inputs)
        return folder

    def complete(self, folder: Path, inputs: Mapping[str, Any]) -> Reading:
        """Run the solver in a prepared folder, unless it has finished there, and read it."""
        if not (folder / _RECORD).exists():
            processes.execute(self.filled_arguments(inputs), folder, self.stdin, self.timeout)
        reading = self.reader(folder)
        if any(map(math.isfinite, reading.values)):
            record = {"job": self._job(inputs), "responses": reading.values}
            (folder / _RECORD).write_text(json.dumps(record))
        return reading

    def filled_arguments(self, inputs: Mapping[str, Any]) -> list[str]:
        return [self._placeholders.fill(argument, inputs) for argument in self.arguments]

    def doubts(self, ranges: Mapping[str, Sequence[Any]]) -> list[str]:
        """What looks wrong in the set-up, given values spread evenly over each input's range."""
        texts = [*self.arguments, *(template.text for template in self.case.templates.values())]
        fields = sorted({field for text in texts for field in self._placeholders.fields(text)})
        doubts = [f for name, spec in fields for f in format_faults(name, spec, ranges[name])]
        if unused := sorted(ranges.keys() - {name for name, _ in fields}):
            listed = ", ".join(f"{{{name}}}" for name in unused)
            doubts.append(f"no argument or template holds {listed}; the solver must read {_INPUTS}")
        doubts += [
            f"{name} holds a placeholder, but is only copied; to fill it, name it {name}{SUFFIX}"
            for name in self.case.unfilled()
        ]
        for argument in self.arguments[1:]:
            name = os.path.basename(argument)
            if os.path.isabs(argument) and os.path.isfile(argument) and name in self.case.templates:
                doubts.append(f"{argument} is not the filled template; to give that, write {name}")
        if operators := sorted({"<", ">", ">>", "|", "&&"}.intersection(self.arguments)):
            doubts.append(f"there is no shell, so the solver gets {operators[0]} as an argument")
        script = self._original(self.arguments[1]) if len(self.arguments) > 1 else None
        in_shell = os.path.basename(self.arguments[0]) in programs.SHELLS
        if in_shell and script and programs.has_windows_line_ends(script):
            doubts.append(f"{script} has Windows line ends (CRLF); save it with Unix ones (LF)")
        return doubts

    def _attempt_folder(self, label: str, number: int) -> Path:
        return self.folder / (label if number == 1 else f"{label}.{number}")

    def _job(self, inputs: Mapping[str, Any]) -> dict[str, Any]:
        """What an earlier attempt must share with this one, beside its filled templates."""
        job = {"study": self.study, "inputs": inputs, "arguments": self.arguments}
        rare = {"stdin": self.stdin, "copies": self.case.fingerprint()}
        return job | {"outputs": self.reader.outputs} | {k: v for k, v in rare.items() if v}

    def _finished(self, label: str, inputs: Mapping[str, Any]) -> Path | None:
        """The folder of an attempt at the same job that succeeded, but was never recorded."""
        folders = (self._attempt_folder(label, number) for number in itertools.count(1))
        for folder in itertools.takewhile(Path.exists, folders):
            with suppress(OSError, ValueError, KeyError, TypeError):
                if json.loads((folder / _RECORD).read_bytes())["job"] == self._job(inputs):
                    filled = self.case.filled(inputs).items()
                    if all((folder / name).read_bytes() == content for name, content in filled):
                        return folder
        return None

    def _result_place(self, result: str) -> str:
        place = self.case.place_of(result) or result
        if Path(place).is_absolute() or ".." in Path(place).parts:
            raise InputError(f"the result file must lie in the run's folder, got {result!r}")
        return place

    def _stdin_place(self, path: Path) -> str:
        """The filled file, whether the user names it or its original."""
        for name in (self.case.place_of(str(path)), path.as_posix()):
            if name in self.case.templates:
                return name
        source = self.case.copies.get(path.as_posix(), path)
        if not source.is_file():
            raise InputError(f"--stdin: {path} is neither a file nor one of the templates")
        return self.case.add_template(source)

    def _original(self, place: str) -> Path | None:
        """The file that a path in the run's folder will be made from, or an absolute one names."""
        place = os.path.normpath(place)
        if place in self.case.templates:
            return self.case.templates[place].source
        outside = Path(place) if os.path.isabs(place) and os.path.isfile(place) else None
        return self.case.copies.get(place, outside)

    def _program(self, name: str) -> str:
        places = [self.case.place_of(name), os.path.normpath(name)]
        places += [os.path.basename(name)] * (os.path.basename(name) in self.case.templates)
        for place in filter(None, places):
            original = None if os.path.isabs(place) else self._original(place)
            if original and ("/" in name or os.access(original, os.X_OK)):
                programs.require_runnable(original)
                return f"./{place}"
        program = programs.locate(name)
        programs.require_runnable(program)
        return str(program)

    def _anchored(self, argument: str) -> str:
        """A path to a file here stays valid in the run's folder, unless it means one there."""
        there = {*self.case.templates, *self.case.copies, *_OWN_FILES, *self.reader.files}
        if os.path.normpath(argument) in there:
            return argument
        if (local := self.case.localised(argument)) != argument:
            return local
        return os.path.abspath(argument) if os.path.isfile(argument) else argument
