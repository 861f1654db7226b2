"""Drives a transform's stages tick by tick over plain bytes, to look at the state they keep."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from beam_dp.data import codec
from beam_dp.data.batch import Batch
from beam_dp.engine.slot import Slot
from beam_dp.engine.stage import Parcel, merge
from beam_dp.ingest.fields import arrow_batches
from beam_dp.transforms.base import PrivateTransform
from beam_dp.transforms.tables import release_table


class Bag(list[bytes]):
    def add(self, value: bytes) -> None:
        self.append(value)

    def read(self) -> list[bytes]:
        return self


class Value(list[bytes]):
    def read(self) -> bytes | None:
        return self[0] if self else None

    def write(self, value: bytes) -> None:
        self[:] = [value]


# The header, state and inbox of each key, by the label of its stage and its number.
Stores = dict[tuple[str, int], tuple[Value, Value, Bag]]


class Job:
    def __init__(self, transform: PrivateTransform, stores: Stores | None = None) -> None:
        self.transform, self.plan = transform, transform._plan
        self.stores = defaultdict(lambda: (Value(), Value(), Bag()), stores or {})

    def _slots(self, label: str) -> Iterator[Slot]:
        stage, plan = self.plan.stages[label], self.plan
        for key in range(stage.keys):
            yield Slot(stage, key, plan.clock.ticks, plan.fingerprint, *self.stores[label, key])

    def _deliver(self, label: str, parcel: Parcel) -> None:
        parts = self.plan.stages[label].route(parcel)
        for slot, part in zip(self._slots(label), parts, strict=True):
            if part:
                slot.receive(codec.dumps(part))
            slot.save()

    def feed(self, table: pa.Table) -> None:
        for batch in arrow_batches(table):
            events = self.plan.reader.read(batch, None).events
            self._deliver(next(iter(self.plan.stages)), {"events": events})

    def close(self, stop: int) -> list[dict[str, Any]]:
        """Returns the new releases."""
        output: Parcel = {}
        for label in self.plan.stages:
            if output:
                self._deliver(label, output)
            parcels: list[Parcel] = []
            for slot in self._slots(label):
                parcels += slot.close(stop)
                slot.save()
            output = merge(parcels)
        releases = output.get("releases", Batch())
        if not len(releases):
            return []
        table = release_table(releases, self.plan, self.transform._row_type)
        return table.sort_by([("time", "ascending"), ("group", "ascending")]).to_pylist()

    @property
    def stored(self) -> bytes:
        return b"".join(b for stores in self.stores.values() for store in stores for b in store)
