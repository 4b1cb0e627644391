"""Opening a study's file: for its records alone, which is quick, or with torch for its model."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from gpsample.errors import InputError
from gpsample.record.campaign import BaseCampaign
from gpsample.record.store import Store

if TYPE_CHECKING:
    from gpsample.study import Study


def open_campaign(path: Path) -> BaseCampaign:
    return BaseCampaign(Store(path))


def open_study(path: Path, *, to_sample: bool = False) -> "Study":
    """Only picking points needs a Python constraint or criterion that the file could not hold."""
    from gpsample.study import Study

    return Study.from_file(path, {}, None, complete=to_sample)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Names the file in errors."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
