"""Writes each row to a topic as a JSON message, at least once."""

import time
from collections.abc import Sequence
from functools import partial
from typing import Any

from scdac.errors import InputError, ScdacError
from scdac.io.kafka.client import topic_id
from scdac.io.kafka.connection import Connection, KafkaError, KafkaException, kafka
from scdac.io.locations import Position
from scdac.io.overlaps import Use
from scdac.io.sinks.formats import JSONL
from scdac.io.sinks.refused_rows import Refusal, RefusedRows
from scdac.io.sinks.sink import POSITION_VERSION, Output, Row, Sink
from scdac.live.delivery import json_line
from scdac.messages import log

_WARNING_SECONDS = 5.0
_DEFAULTS = {
    "partitioner": "murmur2_random",  # as Java's clients, so that topics can be joined by key
    "message.timeout.ms": 600_000,
    # The broker's limit decides, and it refuses whole batches: a large record must travel alone.
    "message.max.bytes": 64 << 20,
    "batch.size": 16 << 10,
}
_FIXED = {
    "enable.idempotence": True,  # retries neither repeat nor reorder
    "acks": "all",
    "allow.auto.create.topics": False,
    "queue.buffering.max.messages": 0,
}
_REFUSALS = (
    KafkaError.MSG_SIZE_TOO_LARGE,
    KafkaError.RECORD_LIST_TOO_LARGE,
    KafkaError.INVALID_RECORD,
)


class RecordsTopic(Sink):
    key = "query_id"

    def __init__(self, output: Output) -> None:
        super().__init__(output)
        if output.format not in (None, JSONL.name):
            raise InputError(f"a topic gets JSON, not {output.format}; leave out --format")
        if "transactional.id" in output.kafka_options:
            raise InputError("records are not written in transactions; leave out transactional.id")

    def uses(self, flag: str) -> list[Use]:
        return [*super().uses(flag), Use("--refused-rows", self.output.refused_rows)]

    def check(self, position: Position | None) -> None:
        RefusedRows(self.output.refused_rows, "Kafka").check()
        topic_id(self.output.location, self.output.kafka_options)
        self.open(position).close()

    def open(self, position: Position | None) -> "TopicWriter":
        return TopicWriter(self.output, self.key)


class RejectsTopic(RecordsTopic):
    key = "source"


class TopicWriter:
    def __init__(self, output: Output, key: str) -> None:
        self._connection = Connection([output.location], output.kafka_options)
        [self._topic], self._key = self._connection.topics, key
        self._producer = self._connection.new(kafka.Producer, _DEFAULTS, _FIXED)
        self._refused_rows = RefusedRows(output.refused_rows, "Kafka")

    def write(self, rows: Sequence[Row]) -> Position:
        """Returns once the brokers have every row, so that a checkpoint after it loses none."""
        failures: list[tuple[Row, Any]] = []

        def note(row: Row, error: Any, message: Any = None) -> None:
            if error:
                failures.append((row, error))

        for row in rows:
            key = row[self._key].encode(errors="backslashreplace")
            value = json_line(row).rstrip(b"\n")
            try:
                self._producer.produce(self._topic, value, key, on_delivery=partial(note, row))
            except KafkaException as error:
                note(row, error.args[0])
        self._flush()
        self._refused_rows.keep([self._refusal(*failure) for failure in failures])
        return {"version": POSITION_VERSION, "refused": len(failures)}

    def finish(self) -> Position:
        return self.write([])

    def close(self) -> None:
        self._producer.purge()

    def _flush(self) -> None:
        began, has_warned = time.monotonic(), False
        while self._producer.flush(0.5):
            if not has_warned and time.monotonic() - began > _WARNING_SECONDS:
                trouble, has_warned = self._connection.trouble, True
                cause = self._connection.tell(trouble) if trouble else "no answer"
                log.warning(f"the topic {self._topic} takes no messages ({cause}); waiting for it")
        if has_warned:
            self._connection.trouble = None

    def _refusal(self, row: Row, error: Any) -> Refusal:
        """Raises unless the fault is this row's own."""
        cause = self._connection.tell(error)
        if error.code() not in _REFUSALS:
            is_denied = error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED
            mend = "Grant this user Write on it." if is_denied else "Check the topic and brokers."
            raise ScdacError(f"cannot write to the topic {self._topic}: {cause}\n{mend}")
        return row, f"{cause}: {len(json_line(row)) - 1:,} bytes for {self._topic}"
