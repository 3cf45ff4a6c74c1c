"""Records as typed Parquet, and back."""

import json
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import IO, Any

import pyarrow as pa
import pyarrow.parquet as pq

from scdac.core.community import Explanation, Other
from scdac.io.sinks.sink import Row
from scdac.live.delivery import json_line
from scdac.live.record import ADDED_FIELDS, COLUMNS, TIMES

_EXPLANATION = pa.struct(
    [
        ("query_size", pa.int64()),
        ("border", pa.list_(pa.string())),
        ("degrees", pa.list_(pa.int64())),
        ("edges", pa.list_(pa.list_(pa.int32()))),
        ("curve", pa.list_(pa.float64())),
        ("weights", pa.list_(pa.float64())),
    ]
)
_OTHER = pa.struct(
    [
        ("members", pa.list_(pa.string())),
        ("scores", pa.list_(pa.float64())),
        ("size", pa.int64()),
        ("conductance", pa.float64()),
    ]
)
_TYPES = {str: pa.string(), int: pa.int64(), float: pa.float64(), bool: pa.bool_()}
_TYPES |= {datetime: pa.timestamp("us", "UTC"), Explanation: _EXPLANATION, Other: _OTHER}
SCHEMA = pa.schema(
    (name, pa.list_(_TYPES[kind]) if is_list else _TYPES[kind])
    for name, kind, is_list, _ in COLUMNS
)
_ROW_GROUP_BYTES = 8 << 20  # of JSON; bounds the memory that a conversion takes


def encode(record: Row) -> bytes:
    """The log's line for a record, spelt as `unpack` will spell it."""
    return json_line(next(_records(_batch([record]))))


def pack(log: IO[bytes], target: IO[bytes]) -> None:
    with pq.ParquetWriter(target, SCHEMA, compression="zstd") as writer:
        while lines := log.readlines(_ROW_GROUP_BYTES):
            writer.write_batch(_batch([json.loads(line) for line in lines]))


def unpack(source: IO[bytes], log: IO[bytes]) -> None:
    log.writelines(map(json_line, read(source)))


def read(source: IO[bytes]) -> Iterator[dict[str, Any]]:
    for batch in pq.ParquetFile(source).iter_batches(batch_size=256):
        yield from _records(batch)


def _batch(records: Sequence[Row]) -> pa.RecordBatch:
    rows = [
        {
            **record,
            **{name: datetime.fromisoformat(record[name]) for name in TIMES if record[name]},
        }
        for record in records
    ]
    return pa.RecordBatch.from_pylist(rows, SCHEMA)


def _records(batch: pa.RecordBatch) -> Iterator[dict[str, Any]]:
    for record in batch.to_pylist():
        for name in TIMES:
            if isinstance(record.get(name), datetime):
                record[name] = record[name].isoformat().replace("+00:00", "Z")
        # An earlier release's rows must be spelt as before, once they are in a part of today's.
        for name in ("explanation", *ADDED_FIELDS):
            if record.get(name) is None:
                record.pop(name, None)
        if "explanation" in record and record["explanation"].get("weights") is None:
            record["explanation"].pop("weights", None)
        yield record
