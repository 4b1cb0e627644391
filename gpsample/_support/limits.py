"""Sizes beyond which gpsample refuses at once, in place of running out of time or memory."""

from gpsample.errors import InputError

RUNS = 20_000  # an exact GP of this many takes about 3 GB for each of several matrices
INPUTS = 200
OUTPUTS = 200  # that are fitted one by one
CURVE_POINTS = 100_000
COLUMNS = 400_000  # of all outputs together
DERIVATIVES = 6_000  # with the values, of one output
OPTIONS = 200  # of one Choice
FILE_BYTES = 512 * 2**20  # of a table, unpacked
TABLE_ROWS = 2_000_000


def require_at_most(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"too many {what}: the limit is {limit:,}, got {count:,}")
