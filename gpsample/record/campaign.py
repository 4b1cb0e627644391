"""A study's record, and what can be done with it without a model."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Unpack

from gpsample._support.checks import Table
from gpsample.errors import InputError
from gpsample.outputs.declarations import Outputs
from gpsample.record import definition, results
from gpsample.record.definition import BaseSettings
from gpsample.record.ledger import Ledger, Run, Status
from gpsample.record.state import State


class BaseCampaign:
    """The base of `Campaign`, and all that `tell`, `export` and `retract` need of a file."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self._stored: tuple[int, BaseSettings] | None = None

    def __str__(self) -> str:
        statuses: tuple[Status, ...] = ("done", "failed", "pending")
        counts = ", ".join(f"{len(self.ledger.having(status))} {status}" for status in statuses)
        inputs, criterion = ", ".join(self.settings.space.names), self.settings.criterion
        name = criterion if isinstance(criterion, str) else getattr(criterion, "__name__", "custom")
        return f"Study({inputs} -> {self.outputs or '?'}; {counts}; criterion {name})"

    @property
    def settings(self) -> BaseSettings:
        """As of the ledger's last refresh, in which another process may have revised them."""
        if self._stored is None or self._stored[0] != self.revisions:
            self._stored = self.revisions, BaseSettings.stored(self.ledger.state)
        return self._stored[1]

    @property
    def runs(self) -> list[Run]:
        return sorted(self.ledger.runs.values(), key=lambda run: run.id)

    @property
    def revisions(self) -> int:
        return self.ledger.state.get("revisions", 0)

    @property
    def outputs(self) -> Outputs | None:
        """None until they are known."""
        return self.settings.outputs_in(self.ledger.state)

    def retract(self, ids: Sequence[int], Y: Table | None = None) -> None:
        """Withdraw runs, which stay in the record. With `Y`, new runs take their places."""
        ledger = self.ledger
        with ledger.transaction():
            for number in ids:
                if number not in ledger.runs or ledger.runs[number].status == "retracted":
                    state = "is already retracted" if number in ledger.runs else "does not exist"
                    raise InputError(f"run {number} {state}; the study has {len(ledger.runs)} runs")
            old = [ledger.runs[i] for i in ids]
            new: list[Run] = []
            outputs = self.outputs
            if Y is not None:
                values, outputs = results.checked_responses(Y, len(old), outputs, self.settings)
                points = [run.x for run in old]
                new = results.finished(
                    ledger, [None] * len(old), points, values, [""] * len(old), freed=len(old)
                )
                new = [
                    replace(run, asked=was.asked, noise=was.noise)
                    for run, was in zip(new, old, strict=True)
                ]
            edits = ledger.state.get("edits", 0) + any(run.status != "pending" for run in old)
            withdrawn = [replace(run, status="retracted") for run in old]
            ledger.write(withdrawn + new, self.naming(outputs) | {"edits": edits})

    def naming(self, outputs: Outputs | None) -> State:
        """What to write with results of these outputs: their names, if the record lacks them."""
        return {} if self.ledger.state["outputs"] else definition.state_of(outputs)

    def note(self, **state: Unpack[State]) -> None:
        """Add entries to the record's state."""
        with self.ledger.transaction():
            self.ledger.write(state=state)
