"""Input for the jobs under test, and what they should make of it."""

import json
import threading
import time
from collections import defaultdict

import apache_beam as beam
from confluent_kafka import Producer

import beam_dp as dp
from runners.flink.cluster import wait_for
from runners.flink.topics import CLIENT, TopicReader, create_topic
from tests.engines import seconds

GROUPS = dp.Groups("g", ["a", "b"])


def create_topics(topic, partitions=2):
    create_topic(f"{topic}-in", partitions)
    create_topic(f"{topic}-out")


def event(number):
    return {"g": "ab"[number % 3 % 2], "u": f"u{number * number % 1009}", "v": number % 7}


class Traffic:
    """Twenty events a second, for as long as the block lasts."""

    def __init__(self, topic, partitions=2):
        self._topic, self._partitions = f"{topic}-in", partitions
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._send)
        self.sent = 0

    def _send(self):
        producer = Producer(CLIENT)
        while not self._done.wait(0.05):
            value = json.dumps(event(self.sent)).encode()
            producer.produce(self._topic, value, partition=self.sent % self._partitions)
            self.sent += 1
        assert producer.flush(60) == 0

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._done.set()
        self._thread.join()

    def events(self):
        """What was sent, with the time of the broker as "t"."""
        reader, records = TopicReader(self._topic, self._partitions), []
        wait_for(lambda: records.extend(reader.poll()) or len(records) >= self.sent, "the input")
        reader.close()
        return [{**record.value, "t": record.appended} for record in records]


class Several(beam.PTransform):
    """Transforms by name. Their rows come out together, with the name before the group."""

    def __init__(self, transforms):
        self._transforms = transforms

    def expand(self, events):
        return [
            events | name >> transform | f"Name {name}" >> beam.Map(_named, name)
            for name, transform in self._transforms.items()
        ] | beam.Flatten()


def _named(row, name):
    return beam.Row(time=row.time, group=f"{name}:{row.group}", fields=_fields(row._asdict()))


def _fields(row):
    return json.dumps({k: v for k, v in row.items() if k not in ("time", "group")})


def published(job, name):
    """The distinct rows published for each tick's end and group."""
    found = defaultdict(set)
    for record in job.output():
        transform, group = record.value["group"].split(":")
        if transform == name:
            found[seconds(record.value["time"]), group].add(record.value["fields"])
    return dict(found)


def expected(transform, events, until):
    """The same, from the local runner."""
    found = defaultdict(set)
    for row in dp.run_local(transform, events).to_pylist():
        if seconds(row["time"]) <= until:
            found[seconds(row["time"]), str(row["group"])].add(_fields(row))
    return dict(found)


def through(releases, until):
    return {key: rows for key, rows in releases.items() if key[0] <= until}


def assert_every_event_counted_once(found, truth):
    """After a restore Flink's watermark can pass a partition, whose events then count late."""
    assert found.keys() == truth.keys()
    for group in GROUPS.public:
        ours, true = (
            [json.loads(row)["value"] for (_, g), (row,) in sorted(rows.items()) if g == group]
            for rows in (found, truth)
        )
        assert ours == sorted(ours)
        assert all(mine <= theirs for mine, theirs in zip(ours, true, strict=True))
        assert ours[-1] == true[-1] > 0


def await_tick(job, names, end=None):
    """Waits until every transform has published the tick that ends now, and returns its end."""
    end = int(time.time()) + 1 if end is None else end
    try:
        wait_for(
            lambda: all(any(t >= end for t, _ in published(job, name)) for name in names),
            "releases",
        )
    except TimeoutError:
        print(job.failures()[:5000])
        raise
    return end


def settle(job, names):
    """Waits for a later tick too, as the keys of one tick do not all publish at once."""
    end = int(time.time()) + 1
    await_tick(job, names, await_tick(job, names, end) + 1)
    await_tick(job, names)
    return end
