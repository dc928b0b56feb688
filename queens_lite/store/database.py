"""The SQLite file. Runs are only ever appended, by the one process that holds the lock."""

import functools
import json
import sqlite3
import struct
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from queens_lite.common.arrays import FloatArray
from queens_lite.common.errors import InputError
from queens_lite.store.records import Origin, RunRecord, RunState

FORMAT = 1
_DRAW_BLOCK_VALUES = 1_000_000
_SCHEMA = f"""
BEGIN;
CREATE TABLE origins (id INTEGER PRIMARY KEY, key TEXT UNIQUE NOT NULL, content TEXT NOT NULL);
CREATE TABLE runs (
    id INTEGER PRIMARY KEY, origin INTEGER NOT NULL REFERENCES origins,
    sample INTEGER NOT NULL, key BLOB NOT NULL, inputs BLOB NOT NULL, state INTEGER NOT NULL,
    names TEXT NOT NULL, outputs BLOB NOT NULL, seconds REAL, folder TEXT, reason TEXT, log TEXT
);
CREATE INDEX runs_by_origin ON runs (origin);
CREATE TABLE draws (key TEXT, start INTEGER, inputs BLOB NOT NULL, PRIMARY KEY (key, start));
CREATE TABLE notes (key TEXT PRIMARY KEY, content TEXT NOT NULL);
PRAGMA user_version = {FORMAT};
COMMIT;
"""
_STATES = {state.value: state for state in RunState}


@functools.lru_cache(maxsize=64)
def _encode_names(names: tuple[str, ...]) -> str:
    return json.dumps(names)


@functools.lru_cache(maxsize=64)
def _decode_names(text: str) -> tuple[str, ...]:
    return tuple(json.loads(text))


class Store:
    def __init__(self, path: Path | None) -> None:
        """Opens or creates the file. Without a path, the store lives in memory."""
        self._database = sqlite3.connect(path or ":memory:", timeout=60)
        try:
            self._prepare(path)
        except BaseException:
            self.close()
            raise

    def _prepare(self, path: Path | None) -> None:
        try:
            (version,) = self._database.execute("PRAGMA user_version").fetchone()
        except sqlite3.OperationalError:
            raise
        except sqlite3.DatabaseError as error:
            raise InputError(
                f"{path} is no queens-lite store ({error}). Restore it, or use another --output."
            ) from None
        if version > FORMAT:
            raise InputError(
                f"{path} has store format {version}, from a newer queens-lite; this one reads "
                f"format {FORMAT}. Upgrade queens-lite. The store is unchanged."
            )
        if version == 0:
            self._database.executescript(_SCHEMA)

    def close(self) -> None:
        self._database.close()

    def register(self, origin: Origin) -> None:
        with self._database:
            self._database.execute(
                "INSERT OR IGNORE INTO origins (key, content) VALUES (?, ?)",
                (origin.key, json.dumps(asdict(origin))),
            )

    def origins(self) -> list[Origin]:
        """Those with runs, from the least to the most recently used, after those without."""
        rows = self._database.execute(
            "SELECT content FROM origins "
            "ORDER BY (SELECT max(id) FROM runs WHERE origin = origins.id)"
        )
        return [Origin(**json.loads(content)) for (content,) in rows]

    def _id(self, origin: Origin) -> int | None:
        row = self._database.execute("SELECT id FROM origins WHERE key = ?", (origin.key,))
        return int(found[0]) if (found := row.fetchone()) else None

    def add(self, origin: Origin, records: Iterable[RunRecord]) -> None:
        """Stores all of these durably, or none."""
        origin_id = self._id(origin)
        rows = (
            (
                origin_id,
                *record[:3],
                record.state.value,
                _encode_names(record.names),
                struct.pack(f"<{len(record.values)}d", *record.values),
                *record[6:],
            )
            for record in records
        )
        with self._database:
            self._database.executemany("INSERT INTO runs VALUES (NULL,?,?,?,?,?,?,?,?,?,?,?)", rows)

    def runs(self, origin: Origin) -> Iterator[RunRecord]:
        rows = self._database.execute(
            "SELECT sample, key, inputs, state, names, outputs, seconds, folder, reason, log "
            "FROM runs WHERE origin = ? ORDER BY id",
            (self._id(origin),),
        )
        for sample, key, inputs, state, names, outputs, *rest in rows:
            values = struct.unpack(f"<{len(outputs) // 8}d", outputs)
            yield RunRecord(
                sample, key, inputs, _STATES[state], _decode_names(names), values, *rest
            )

    def restore_draws(self, key: str, values: FloatArray) -> int:
        """Fills the first rows with those drawn before under this key, and returns how many."""
        count = 0
        query = "SELECT inputs FROM draws WHERE key = ? AND start < ? ORDER BY start"
        for (data,) in self._database.execute(query, (key, len(values))):
            block = np.frombuffer(data, "<f8").reshape(-1, values.shape[1])[: len(values) - count]
            values[count : count + len(block)] = block
            count += len(block)
        return count

    def add_draws(self, key: str, start: int, values: FloatArray) -> None:
        step = max(1, _DRAW_BLOCK_VALUES // values.shape[1])
        rows = (
            (key, start + offset, values[offset : offset + step].astype("<f8").tobytes())
            for offset in range(0, len(values), step)
        )
        with self._database:
            self._database.executemany("INSERT INTO draws VALUES (?, ?, ?)", rows)

    def recall(self, key: str) -> Any:
        row = self._database.execute("SELECT content FROM notes WHERE key = ?", (key,)).fetchone()
        return json.loads(row[0]) if row else None

    def remember(self, key: str, value: Any) -> None:
        if self.recall(key) != value:
            with self._database:
                self._database.execute("REPLACE INTO notes VALUES (?, ?)", (key, json.dumps(value)))
