"""Throughput from Kafka, beside a loop that only consumes the same topic.

    python -m pipeline.research.benchmarks.kafka HOST:PORT

It makes a topic for each form of message on that broker, and deletes it afterwards. Both readers
are timed from a fifth of the topic to its end, which leaves out their start.
"""

import argparse
import json
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from pipeline.research.benchmarks import presenting
from pipeline.research.benchmarks.bench import Bench, Figure, measure, task

_QUERIES = 100
_AVRO_SHARE = 0.1  # of the messages, since it is so much slower
_SCHEMA = {
    "type": "record",
    "name": "Edge",
    "fields": [{"name": name, "type": "long"} for name in ("src", "dst")],
}


def throughput(bench: Bench, broker: str, partitions: int) -> Iterator[Figure]:
    graph = bench.lfr(nodes=500_000)
    flags = ["--queries", str(bench.first_queries(graph, _QUERIES)), "--output", str(bench.output)]
    with _registry() as url:
        for form in ("delimited", "JSON", "Avro"):
            count = int(graph.edge_count * (_AVRO_SHARE if form == "Avro" else 1))
            own = ["--schema-registry", url] if form == "Avro" else []
            with _topic(broker, partitions) as topic:
                place = {"broker": broker, "topic": topic, "count": count}
                measure(*task("kafka.fill", edges=graph.edges, form=form, **place))
                readers = (
                    task("kafka.job", flags=flags + own, **place),
                    task("kafka.bare_loop", partitions=partitions, **place),
                )
                rounds = [
                    [float(measure(*r).printed) for r in readers] for _ in range(bench.rounds)
                ]
            ours, bare = map(max, zip(*rounds, strict=True))
            what = f"{count:,} {form} messages, {_QUERIES} queries"
            least = None if form == "Avro" else 0.5
            yield Figure(what, ours, "only consuming", bare, "messages/s", least=least)


def fill(broker: str, topic: str, count: int, edges: str, form: str) -> None:
    from confluent_kafka import Producer

    settings = {"linger.ms": 50, "queue.buffering.max.messages": 0, "enable.idempotence": True}
    producer, encode = Producer({"bootstrap.servers": broker, **settings}), _encoder(form)
    with open(edges, "rb") as file:
        for number, line in zip(range(count), file, strict=False):
            producer.produce(topic, encode(*map(int, line.split())))
            if number % 100_000 == 0:
                producer.flush()
    producer.flush()


def bare_loop(broker: str, topic: str, count: int, partitions: int) -> float:
    from confluent_kafka import Consumer, TopicPartition

    # Without this setting, which the job has too, it would often wait a second.
    settings = {"fetch.queue.backoff.ms": 10, "enable.auto.commit": False, "group.id": "scdac"}
    consumer = Consumer({"bootstrap.servers": broker, **settings})
    consumer.assign([TopicPartition(topic, partition, 0) for partition in range(partitions)])
    return _rate(count, lambda read: read + len(consumer.consume(min(10_000, count - read), 1)))


def job(broker: str, topic: str, count: int, flags: list[str]) -> None:
    """Runs the command in this process, and leaves once it has read the topic."""
    from pipeline.__main__ import launch
    from scdac.io.controls import CONTROLS
    from scdac.live.framing import unframe

    def edges_read(_: int) -> int:
        time.sleep(0.01)
        return unframe(CONTROLS.cursor)[0]["edges_read"] if CONTROLS.cursor else 0

    def watch() -> None:
        print(_rate(count, edges_read), flush=True)
        CONTROLS.ask("end")

    threading.Thread(target=watch, daemon=True).start()
    sys.argv[1:] = ["run", f"kafka://{broker}/{topic}", "--on-error", "fail", *flags]
    launch()


def _rate(count: int, advance: Callable[[int], int]) -> float:
    read = 0
    while read < count / 5:
        read = advance(read)
    began, first = time.perf_counter(), read
    while read < count:
        read = advance(read)
    return (count - first) / (time.perf_counter() - began)


def _encoder(form: str) -> Callable[[int, int], bytes]:
    if form != "Avro":
        pattern = b'{"src": %d, "dst": %d}' if form == "JSON" else b"%d,%d"
        return lambda u, v: pattern % (u, v)
    import fastavro

    schema = fastavro.parse_schema(_SCHEMA)

    def encode(u: int, v: int) -> bytes:
        fastavro.schemaless_writer(body := BytesIO(), schema, {"src": u, "dst": v})
        return b"\0\0\0\0\1" + body.getvalue()

    return encode


@contextmanager
def _topic(broker: str, partitions: int) -> Iterator[str]:
    from confluent_kafka.admin import AdminClient, NewTopic

    admin, name = AdminClient({"bootstrap.servers": broker}), f"scdac-benchmark-{uuid.uuid4().hex}"
    admin.create_topics([NewTopic(name, partitions)])[name].result()
    try:
        yield name
    finally:
        admin.delete_topics([name])[name].result()


@contextmanager
def _registry() -> Iterator[str]:
    """A job asks for the schema once, so a real registry would not change its rate."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            self.send_response(200)
            self.end_headers()
            self.wfile.write(json.dumps({"schema": json.dumps(_SCHEMA)}).encode())

        def log_message(self, *_: Any) -> None:
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def main() -> None:
    parser = argparse.ArgumentParser(description=(__doc__ or "").partition("\n")[0])
    parser.add_argument("broker", metavar="HOST:PORT")
    parser.add_argument("--scale", type=float, default=1, help="multiplies the graph's size (1)")
    parser.add_argument("--rounds", type=int, default=3, help="the fastest of so many counts (3)")
    parser.add_argument("--partitions", type=int, default=3, help="of each topic (3)")
    arguments = parser.parse_args()
    print(presenting.HEADING)
    with TemporaryDirectory() as folder:
        bench = Bench(Path(folder), arguments.scale, arguments.rounds, None)
        for figure in throughput(bench, arguments.broker, arguments.partitions):
            print(presenting.row(figure), flush=True)


if __name__ == "__main__":
    main()
