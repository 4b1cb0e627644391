"""From a finished run's folder to its responses, or the reason that it failed."""

import json
import os
import re
import uuid
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from gpsample.errors import SimulationError
from gpsample.simulators.output import text
from gpsample.simulators.output.curves import CurveSource
from gpsample.simulators.output.patterns import Pattern
from gpsample.simulators.output.reading import Reading, read
from gpsample.simulators.processes import STDERR, STDOUT

SOURCES = "gpsample-sources.txt"
_TROUBLE = re.compile(
    r"\bdiverg(?:ed|ing|ence detected)|not converge|unconverged|convergence fail|no convergence"
    r"|fail\w* to converge|fatal error|^\W*error:",
    re.I | re.M,
)


@dataclass(frozen=True)
class Reader:
    """Reads `outputs` from the file `result`, unless a log holds one of the texts `fail_if`."""

    outputs: Sequence[str]
    inputs: Sequence[str]
    result: str = STDOUT
    patterns: Sequence[Pattern] = ()
    fail_if: Sequence[str] = ()
    curves: Sequence[CurveSource] = ()
    optional: Sequence[str] = ()  # of the outputs; if one is unreadable, the run goes without them

    @property
    def files(self) -> list[str]:
        """Those that hold responses."""
        return [self.result, *(curve.file or self.result for curve in self.curves)]

    def __call__(self, folder: Path) -> Reading:
        """The responses. Where each came from is kept in the folder."""
        logs = dict.fromkeys([STDOUT, STDERR, self.result])
        files = [folder / name for name in logs if (folder / name).is_file()]
        for path in files:
            for wanted in self.fail_if:
                if line := text.find(path, wanted):
                    seen = f"{path.name}:{line.number}: {text.excerpt(line.text)}"
                    raise SimulationError(f"--fail-if matched {seen}")
        try:
            reading = self._responses(folder)
        except SimulationError as error:
            if not self.optional or not (folder / self.result).is_file():
                raise
            reading = self._without_optional(folder, str(error))
        for path in files:
            if trouble := _TROUBLE.search("\n".join(text.last_lines(path, 20))):
                reading.notes.append(
                    f"{path.name} says {trouble[0]!r} near its end, but the run is kept; "
                    "to fail such runs, give that text to --fail-if"
                )
        description = reading.describe(self.result) + "\n"
        (folder / SOURCES).write_text(description, encoding="utf-8", errors="replace")
        return reading

    def _without_optional(self, folder: Path, cause: str) -> Reading:
        needed = [output for output in self.outputs if output not in self.optional]
        patterns = [pattern for pattern in self.patterns if pattern.output in needed]
        others = [*self.inputs, *self.optional]
        found = read(folder / self.result, needed, patterns, others, by_position=False)
        note = f"the run is kept without {', '.join(self.optional)}: {cause}"
        return Reading(dict.fromkeys(self.outputs) | found.sources, [*found.notes, note])

    def _responses(self, folder: Path) -> Reading:
        if not (folder / self.result).is_file():
            raise SimulationError(f"the solver wrote no {self.result}")
        inputs = frozenset(self.inputs)
        traces = {c.output: c.read(folder / (c.file or self.result), inputs) for c in self.curves}
        reading = Reading(dict.fromkeys(self.outputs), [], traces)
        if numbers := [output for output in self.outputs if output not in traces]:
            # The last row of a curve's table must not pass for them.
            alone = self.result not in self.files[1:]
            others = [*self.inputs, *traces]
            found = read(folder / self.result, numbers, self.patterns, others, by_position=alone)
            reading = Reading(reading.sources | found.sources, found.notes, traces)
        reading.notes.extend(trace.note for trace in traces.values() if trace.note)
        return reading


def require_usual_units(reading: Reading, record: Path) -> None:
    """Refuse a value in another unit than the first run's, which the file `record` keeps."""
    units = {name: s.unit for name, s in reading.sources.items() if s and s.unit}
    if not units:
        return
    if not record.exists():
        draft = record.with_suffix(f".{uuid.uuid4().hex}")
        draft.write_text(json.dumps(units))
        os.replace(draft, record)
    usual: dict[str, str] = {}
    with suppress(OSError, ValueError, TypeError):
        usual = dict(json.loads(record.read_bytes()))
    for name, source in reading.sources.items():
        if source and source.unit and usual.get(name, source.unit) != source.unit:
            cause = f"is in {source.unit}, but {record.name} has it in {usual[name]} from earlier"
            raise source.refusal(cause)
