"""The durable record of runs."""

from queens_lite.store.database import Store
from queens_lite.store.records import FieldRecord, Geometry, Origin, RunBlock, RunRecord, RunState

__all__ = ["FieldRecord", "Geometry", "Origin", "RunBlock", "RunRecord", "RunState", "Store"]
