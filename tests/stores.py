"""Drives a transform's stages tick by tick over plain bytes, to look at the state they keep."""

from collections import defaultdict

from beam_dp.data import codec
from beam_dp.data.batch import Batch
from beam_dp.engine.slot import Slot
from beam_dp.engine.stage import merge
from beam_dp.ingest.fields import arrow_batches
from beam_dp.transforms.tables import release_table


class Bag(list):
    add = list.append

    def read(self):
        return self


class Value(list):
    def read(self):
        return self[0] if self else None

    def write(self, value):
        self[:] = [value]


class Job:
    def __init__(self, transform, stores=None):
        self.transform, self.plan = transform, transform._plan
        self.stores = defaultdict(lambda: (Value(), Value(), Bag()), stores or {})

    def _slots(self, label):
        stage, plan = self.plan.stages[label], self.plan
        for key in range(stage.keys):
            yield Slot(stage, key, plan.clock.ticks, plan.fingerprint, *self.stores[label, key])

    def _deliver(self, label, parcel):
        parts = self.plan.stages[label].route(parcel)
        for slot, part in zip(self._slots(label), parts, strict=True):
            if part:
                slot.receive(codec.dumps(part))
            slot.save()

    def feed(self, table):
        for batch in arrow_batches(table):
            events = self.plan.reader.read(batch, None).events
            self._deliver(next(iter(self.plan.stages)), {"events": events})

    def close(self, stop):
        """Returns the new releases."""
        output = {}
        for label in self.plan.stages:
            if output:
                self._deliver(label, output)
            parcels = []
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
    def stored(self):
        return b"".join(b for stores in self.stores.values() for store in stores for b in store)
