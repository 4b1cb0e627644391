"""One call of a simulator, turned into a value or a failure wherever it runs."""

import threading
import traceback
from collections.abc import Callable
from typing import Any, NamedTuple

from gpsample.errors import SimulationError


class Failure(NamedTuple):
    reason: str
    details: str = ""  # a traceback


def attempt(
    f: Callable[..., Any], args: tuple, keywords: dict[str, Any], timeout: float | None, _token: str
) -> Any:
    """`f`'s value, or a `Failure`. The token stops executors that cache from merging calls.

    Python cannot end a function that hangs, so after `timeout` it is left behind in its thread.
    """
    if timeout is None:
        return _call(f, args, keywords)
    outcome: list[Any] = []
    thread = threading.Thread(target=lambda: outcome.append(_call(f, args, keywords)), daemon=True)
    thread.start()
    thread.join(timeout)
    return outcome[0] if outcome else Failure(f"timed out after {timeout:g} s")


def _call(f: Callable[..., Any], args: tuple, keywords: dict[str, Any]) -> Any:
    try:
        return f(*args, **keywords)
    except SimulationError as error:
        return Failure(str(error))
    except (Exception, SystemExit) as error:
        return Failure(f"{type(error).__name__}: {error}", traceback.format_exc())
