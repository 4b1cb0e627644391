"""Writing users' files."""

import os
import uuid
from pathlib import Path

from gpsample.errors import InputError


def replace_file(path: Path, content: bytes) -> None:
    """Write `path` whole or not at all, and never over a study."""
    if path.exists() and not path.is_file():  # a device or a pipe
        path.write_bytes(content)
        return
    if path.is_file():
        with path.open("rb") as file:
            if file.read(15) == b"SQLite format 3":
                raise InputError(f"{path} is a study or another database; choose another name")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}")
    path = path.resolve()
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        error.filename, error.filename2 = str(path), None  # the user never heard of the draft
        raise
    finally:
        draft.unlink(missing_ok=True)
