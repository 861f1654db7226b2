"""Undoes the input's windowing: the schedule alone decides which events a release covers."""

from collections.abc import Iterator
from typing import Any

import apache_beam as beam
from apache_beam.transforms.window import FixedWindows, GlobalWindows, SlidingWindows, WindowFn

from beam_dp.transforms.metrics import count


def into_global_window(elements: beam.PCollection) -> beam.PCollection:
    """Leaves each element exactly once in the global window."""
    _refuse_hidden_copies(elements)
    if elements.windowing.is_default():
        return elements
    windows = elements.windowing.windowfn
    if not (isinstance(windows, GlobalWindows | FixedWindows) or windows.is_merging()):
        elements |= "DropCopies" >> beam.ParDo(_DropCopies(windows)).with_output_types(Any)
    return elements | "GlobalWindow" >> beam.WindowInto(GlobalWindows())


def _refuse_hidden_copies(elements: beam.PCollection) -> None:
    """Once sliding windows are replaced by others, their copies cannot be told apart."""
    own = elements.windowing.windowfn
    pending, seen = [(elements, False)], set()
    while pending:
        visit = collection, replaced = pending.pop()
        if visit in seen or not isinstance(collection, beam.PCollection):
            continue
        seen.add(visit)
        windows = collection.windowing.windowfn
        replaced |= windows != own
        if replaced and isinstance(windows, SlidingWindows) and windows.size > windows.period:
            raise ValueError(
                "The input was put into SlidingWindows and then into other windows, so it holds "
                "each event many times. Apply this transform to the events before SlidingWindows."
            )
        pending += [(source, replaced) for source in _sources(collection)]


def _sources(collection: beam.PCollection) -> tuple[Any, ...]:
    """Steps over a Reshuffle, which changes windows inside but restores them."""
    step = collection.producer
    while step and not isinstance(step.transform, beam.Reshuffle):
        step = step.parent
    step = step or collection.producer
    return step.inputs if step else ()


class _DropCopies(beam.DoFn):
    """Overlapping windows hold an element many times, which would multiply its sensitivity."""

    def __init__(self, windows: WindowFn) -> None:
        self._windows = windows

    def process(
        self,
        element: Any,
        timestamp: Any = beam.DoFn.TimestampParam,
        window: Any = beam.DoFn.WindowParam,
    ) -> Iterator[Any]:
        assigned = list(self._windows.assign(WindowFn.AssignContext(timestamp, element)))
        if window in assigned[:1]:
            yield element
        elif window not in assigned:
            count({"skipped_outside_window": 1})
