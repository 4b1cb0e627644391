"""The tables of a study's file, and the steps from each format to the next."""

from gpsample.record.database import Connection

APPLICATION_ID = int.from_bytes(b"gpsa")

# What makes each version of the one before it.
_STEPS = {
    1: (
        """CREATE TABLE runs (
            id INTEGER PRIMARY KEY, status TEXT NOT NULL, x TEXT NOT NULL, y TEXT NOT NULL,
            reason TEXT NOT NULL, details TEXT NOT NULL,
            revision INTEGER NOT NULL, checksum INTEGER NOT NULL)""",
        "CREATE INDEX runs_by_revision ON runs (revision)",
        """CREATE TABLE state (
            key TEXT PRIMARY KEY, value TEXT NOT NULL,
            revision INTEGER NOT NULL, checksum INTEGER NOT NULL)""",
        "CREATE TABLE pool (part INTEGER PRIMARY KEY, data BLOB NOT NULL)",
        f"PRAGMA application_id = {APPLICATION_ID}",
    ),
    2: (
        """CREATE TABLE arrays (
            run INTEGER NOT NULL, name TEXT NOT NULL, data BLOB NOT NULL,
            PRIMARY KEY (run, name))""",
    ),
    3: (),  # the stored fit has keys that earlier releases would misread
}
FORMAT_VERSION = max(_STEPS)


def bring_up_to_date(connection: Connection) -> None:
    """Within the caller's transaction, so that a kill leaves the old format or the new, whole."""
    for version in range(connection.value("PRAGMA user_version") + 1, FORMAT_VERSION + 1):
        for statement in _STEPS[version]:
            connection.execute(statement)
        connection.execute(f"PRAGMA user_version = {version}")
