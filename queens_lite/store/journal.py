"""Results on their way from a worker to the store.

A worker appends each finished run to its task's journal. The coordinator removes the journal once
the store has its runs, so one that is still there after a crash holds runs to recover.
"""

import itertools
import json
import os
import uuid
from pathlib import Path

from queens_lite.store.database import Store
from queens_lite.store.records import FieldRecord, Origin, RunRecord, RunState

_WORTH_A_SYNC_SECONDS = 1.0


def new_journal(folder: Path, origin: Origin) -> Path:
    return folder / f"{origin.key}-{uuid.uuid4().hex}.jsonl"


def append(journal: Path, record: RunRecord) -> None:
    fields = [[f.name, f.values.hex(), f.geometry.hex()] for f in record.fields]
    entry = [record.sample, record.key.hex(), record.inputs.hex(), *record[3:10], *fields]
    with journal.open("ab") as file:
        # The leading line end fences off a line that a crash cut short.
        file.write(b"\n" + json.dumps(entry).encode())
        if (record.seconds or 0) > _WORTH_A_SYNC_SECONDS:
            file.flush()
            os.fsync(file.fileno())


def read(journal: Path) -> dict[bytes, RunRecord]:
    """One record per run: its first success, or else its last failure."""
    try:
        lines = journal.read_bytes().splitlines()
    except FileNotFoundError:
        return {}
    records: dict[bytes, RunRecord] = {}
    for line in lines:
        try:
            sample, key, inputs, state, names, values, *rest = json.loads(line)
        except ValueError:
            continue
        key = bytes.fromhex(key)
        if key not in records or records[key].state != RunState.SUCCEEDED:
            fields = tuple(FieldRecord(name, *map(bytes.fromhex, data)) for name, *data in rest[4:])
            head = sample, key, bytes.fromhex(inputs), RunState(state), tuple(names), tuple(values)
            records[key] = RunRecord._make((*head, *rest[:4], fields))
    return records


def recover(folder: Path, store: Store) -> int:
    """Moves the runs of all journals into the store, and returns how many were new to it."""
    recovered = 0
    for origin in store.origins() if any(folder.glob("*.jsonl")) else ():
        if not (journals := sorted(folder.glob(f"{origin.key}-*.jsonl"))):
            continue
        records = {key: record for journal in journals for key, record in read(journal).items()}
        for stored in itertools.chain.from_iterable(store.runs(origin)):
            if stored.state == RunState.SUCCEEDED or records.get(stored.key) == stored:
                records.pop(stored.key, None)
        store.add(origin, records.values())
        recovered += len(records)
        for journal in journals:
            journal.unlink(missing_ok=True)
    return recovered
