"""The Beam pipeline behind the command."""

import contextlib
import json
import os
import shutil
import signal
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import apache_beam as beam
import pyarrow as pa
from apache_beam.metrics import MetricsFilter
from apache_beam.options.pipeline_options import PipelineOptions

from beam_dp.cli.columns import Columns
from beam_dp.cli.events import read_events
from beam_dp.cli.progress import Progress
from beam_dp.cli.readers import sources_of
from beam_dp.transforms import metrics


@dataclass(frozen=True)
class Outcome:
    """The private releases, in no order, and the exact counters, which are not private."""

    releases: list[dict[str, Any]]
    counters: Counter[str]


def new_pipeline(beam_options: Sequence[str]) -> beam.Pipeline:
    """Returns an empty pipeline, or raises `ValueError` for options that Beam refuses."""
    # Beam's default runner downloads a binary. A later --runner overrides this one.
    return beam.Pipeline(options=PipelineOptions(["--runner=FnApiRunner", *beam_options]))


def run(
    pipeline: beam.Pipeline, files: Sequence[Path], columns: Columns, transform: beam.PTransform
) -> Outcome:
    """Applies the transform to the files and waits for all of its releases.

    Raises:
        OSError: If a file could not be read to its end.
    """
    # Workers may be other processes, so the releases come back through files.
    with tempfile.TemporaryDirectory(prefix="beam-dp-") as spool:
        progress = Progress(Path(spool), sum(path.stat().st_size for path in files))
        refusal = Path(spool, "refusal")
        _ = (
            pipeline
            | "Files" >> beam.Create(list(enumerate(str(path.absolute()) for path in files)))
            | "Read" >> beam.FlatMap(_read_file, columns, progress, refusal)
            | "Release" >> transform
            | "Serialise" >> beam.Map(_serialise)
            | "Spool" >> beam.io.WriteToText(str(Path(spool, "releases")))
        )
        with _ending_on_signal(spool), progress.shown_on(sys.stderr):
            result = pipeline.run()
            result.wait_until_finish()
        if refusal.exists():
            raise OSError(os.fsdecode(refusal.read_bytes()))
        releases = [
            json.loads(line)
            for shard in Path(spool).glob("releases-*")
            for line in shard.read_bytes().splitlines()
        ]

    counters: Counter[str] = Counter()
    ours = MetricsFilter().with_namespace(metrics.NAMESPACE)
    for counter in result.metrics().query(ours)["counters"]:
        counters[counter.key.metric.name] += counter.result
    return Outcome(releases, counters)


@contextlib.contextmanager
def _ending_on_signal(spool: str) -> Iterator[None]:
    """Beam would take the usual exception for a fault of the step it lands in, and print it."""

    def end(number: int, _: object) -> None:
        shutil.rmtree(spool, ignore_errors=True)
        os._exit(128 + number)

    before = {number: signal.signal(number, end) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _read_file(
    file: tuple[int, str], columns: Columns, progress: Progress, refusal: Path
) -> Iterator[pa.RecordBatch]:
    number, path = file[0], Path(file[1])
    try:
        for source in sources_of(path):
            for batch, counts in read_events(source, columns):
                if refusal.exists():
                    return
                metrics.count(counts)
                if batch.num_rows:
                    yield batch
                progress.record(number, source.position)
        progress.record(number, path.stat().st_size)
    except (ValueError, OSError) as error:
        # Raised from here, it would be retried and come back inside the runner's traceback.
        refusal.write_bytes(os.fsencode(str(error)))


def _serialise(release: Any) -> str:
    return json.dumps(release._asdict())
