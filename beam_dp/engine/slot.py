"""Drives one key of a stage against storage that the runner provides."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Protocol

import numpy as np

from beam_dp.data import codec
from beam_dp.engine.stage import Parcel, Stage, State, cut, merge

# Waiting input is compacted when it has doubled and also grown by this much. A batch job writes no
# checkpoints, so it can let more pile up.
_SLACK_BYTES = {True: 2**19, False: 2**27}


class ValueStore(Protocol):
    def read(self) -> bytes | None: ...
    def write(self, value: bytes) -> None: ...
    def clear(self) -> None: ...


class BagStore(Protocol):
    def read(self) -> Iterable[bytes]: ...
    def add(self, value: bytes) -> None: ...
    def clear(self) -> None: ...


class Slot:
    """The small header is read for every input; the state and the inbox only to close ticks.

    Attributes:
        closed: How many ticks are closed, which is also the first open tick.
        is_new: Whether this key had no state at all.
    """

    def __init__(
        self,
        stage: Stage,
        key: int,
        ticks: int,
        fingerprint: Mapping[str, Any],
        header: ValueStore,
        state: ValueStore,
        inbox: BagStore,
    ) -> None:
        self._stage, self._key, self._ticks = stage, key, ticks
        self._header, self._state, self._inbox = header, state, inbox
        stored = header.read()
        self.is_new = not stored
        self._notes: dict[str, Any] = (
            codec.loads(stored)
            if stored
            else {"fingerprint": fingerprint, "closed": 0, "bytes": 0, "kept": 0, "spans": []}
        )
        check_fingerprint(self._notes["fingerprint"], fingerprint)

    @property
    def closed(self) -> int:
        return self._notes["closed"]

    def save(self) -> None:
        self._header.write(codec.dumps(self._notes))

    def receive(self, parcel: bytes, streaming: bool = True) -> None:
        if self.closed == self._ticks:
            return
        self._inbox.add(parcel)
        self._notes["bytes"] += len(parcel)
        if self._notes["bytes"] > 2 * self._notes["kept"] + _SLACK_BYTES[streaming]:
            state = self._load()
            self._store(state, self._stage.compact(state, self._waiting(), self.closed))

    def complete_through(self, sender: int, first: int, stop: int, senders: int) -> int:
        """Notes that a sender has sent ticks first..stop-1. Returns how many all have sent.

        Spans may arrive in any order.
        """
        spans = sorted([*self._notes["spans"], [sender, first, stop]])
        reached = [self.closed] * senders
        for source, low, high in spans:
            if low <= reached[source]:
                reached[source] = max(reached[source], high)
        whole = [[source, 0, high] for source, high in enumerate(reached)]
        self._notes["spans"] = whole + [span for span in spans if span[2] > reached[span[0]]]
        return min(reached)

    def close(self, stop: int) -> Iterator[Parcel]:
        """Closes every tick before `stop`. The state is stored when the output is exhausted."""
        state = self._load()
        due, later = cut(self._waiting(), stop)
        yield from self._stage.close(state, due, self.closed, stop)
        self._notes["closed"] = stop
        if stop < self._ticks:
            self._store(state, later)
        else:  # The header stays, so that the schedule cannot start over.
            self._state.clear()
            self._inbox.clear()

    def _waiting(self) -> Parcel:
        """The inbox, with late rows moved to the first open tick."""
        waiting = merge(map(codec.loads, self._inbox.read()))
        for name, batch in waiting.items():
            if batch["tick"].min() < self.closed:
                waiting[name] = batch.replace(tick=np.maximum(batch["tick"], self.closed))
        return waiting

    def _load(self) -> State:
        stored = self._state.read()
        return self._stage.unpack(codec.loads(stored)) if stored else self._stage.start(self._key)

    def _store(self, state: State, waiting: Parcel) -> None:
        self._state.write(codec.dumps(self._stage.pack(state)))
        self._inbox.clear()
        self._notes["bytes"] = self._notes["kept"] = 0
        if waiting:
            self._inbox.add(kept := codec.dumps(waiting))
            self._notes["bytes"] = self._notes["kept"] = len(kept)


def check_fingerprint(stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> None:
    if stored == wanted:
        return
    changed = [name for name in {**stored, **wanted} if stored.get(name) != wanted.get(name)]
    details = "; ".join(f"{n} was {stored.get(n)} and is now {wanted.get(n)}" for n in changed)
    raise ValueError(
        f"The restored state was written under a different {', '.join(changed)} ({details}). "
        "Resume with the original settings, or start a new job with a new budget."
    )
