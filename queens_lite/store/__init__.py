"""The durable record of runs."""

from queens_lite.store.database import Store
from queens_lite.store.records import Origin, RunRecord, RunState

__all__ = ["Origin", "RunRecord", "RunState", "Store"]
