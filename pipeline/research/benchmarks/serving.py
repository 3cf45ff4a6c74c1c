"""Benchmarks of a job that is asked while it runs. Its memory is known on Linux only."""

import http.client
import re
import socket
import subprocess
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from itertools import count, islice
from pathlib import Path
from statistics import median, quantiles
from tempfile import TemporaryDirectory, TemporaryFile
from typing import BinaryIO
from urllib.parse import urlencode

from pipeline.research.benchmarks.bench import Bench, Figure, Graph
from scdac.errors import ScdacError

_RATE = 100_000  # edges a second
_WRITES = 20  # a second
_QUESTIONS = 10  # a second
_FLOODERS = 200
_SLOW_CLIENTS = 300


@dataclass(frozen=True)
class _Job:
    process: subprocess.Popen[bytes]
    port: int
    questions: list[str]

    def get(self, path: str) -> tuple[int, bytes]:
        """The status is 0 if the connection failed."""
        with closing(http.client.HTTPConnection("127.0.0.1", self.port, 60)) as connection:
            try:
                connection.request("GET", path)
                reply = connection.getresponse()
                return reply.status, reply.read()
            except (OSError, http.client.HTTPException):
                return 0, b""

    def ask(self, number: int) -> int:
        return self.get(self.questions[number % len(self.questions)])[0]

    def metric(self, name: str) -> float:
        if self.process.poll() is not None:
            raise ScdacError("the job under measurement ended")
        found = re.search(rf"^{name} (\S+)$", self.get("/metrics")[1].decode(), re.MULTILINE)
        return float(found[1]) if found else 0.0

    def wait_for(self, edges: int) -> None:
        while self.metric("scdac_edges_read_total") < edges:
            time.sleep(0.1)


def serving(bench: Bench) -> Iterator[Figure]:
    """On the LFR graph with text ids, which make hints a search, beside 100 standing queries."""
    graph = bench.lfr("user")
    yield from _left_running(bench, graph)
    rounds = [
        [_read_all(bench, graph, asked) for asked in (True, False)] for _ in range(bench.rounds)
    ]
    asked, alone = map(min, zip(*rounds, strict=True))
    what = f"reading at full speed, with {_QUESTIONS} questions a second"
    yield Figure(what, asked, "with none", alone, "s", most=1.1)


def _left_running(bench: Bench, graph: Graph) -> Iterator[Figure]:
    step = bench.scaled(_RATE // _WRITES)
    rate, first = step * _WRITES, graph.edge_count * 2 // 5
    seconds = (graph.edge_count - first) // rate * min(1, 20 * bench.scale) / 4
    with TemporaryDirectory() as folder, graph.edges.open("rb") as source:
        growing = Path(folder, "edges.txt")
        flags = ("--follow", "--every", "5s", "--state-dir", Path(folder, "state"))
        with growing.open("wb") as sink:
            sink.writelines(islice(source, first))
            sink.flush()
            with _served(bench, replace(graph, edges=growing), *flags) as job:
                job.wait_for(first)
                nodes = int(job.metric("scdac_nodes"))
                with _asking(job) as delays:
                    written = first + _write(source, sink, step, 3 * seconds)
                what = f"an answer at {nodes:,} nodes and {rate:,} edges/s"
                worst = quantiles(delays, n=100, method="inclusive")[-1]
                yield Figure(f"{what}, median", median(delays), "the limit", 50, "ms", most=1)
                yield Figure(
                    f"the 99th percentile of {len(delays)}", worst, "the limit", 250, "ms", most=1
                )

                job.wait_for(written)
                with _flooding(job) as statuses:
                    written += _write(source, sink, step, seconds)
                    ended = time.monotonic()
                    job.wait_for(written)
                    behind = time.monotonic() - ended
                refused = sum(status in (429, 503) for status in statuses)
                what = f"catching up in a flood, of which {refused / len(statuses):.0%} is refused"
                yield Figure(what, behind, "the limit", 2, "s", most=1)

                # The stream stands still now, so that any growth is the server's.
                job.get("/")
                before = job.metric("process_resident_memory_bytes") / 1e6
                with _flooding(job), _slow_clients(job):
                    time.sleep(seconds)
                    during = job.metric("process_resident_memory_bytes") / 1e6
                what = f"memory in a flood, with {_SLOW_CLIENTS} clients that read nothing"
                yield Figure(what, during, "before", before, "MB", most=1.05)


def _read_all(bench: Bench, graph: Graph, is_asked: bool) -> float:
    """Seconds from the first edges to the last."""
    with _served(bench, graph, "--follow") as job, ExitStack() as stack:
        job.wait_for(1)
        began = time.monotonic()
        if is_asked:
            stack.enter_context(_asking(job))
        job.wait_for(graph.edge_count)
        return time.monotonic() - began


@contextmanager
def _served(bench: Bench, graph: Graph, *flags: object) -> Iterator[_Job]:
    queries = [line.split() for line in graph.queries.read_text().splitlines()]
    for nodes in queries[::10]:
        nodes[0] = nodes[0].upper()  # missing, so that every id is searched for a hint
    questions = [f"/community?{urlencode({'node': nodes}, doseq=True)}" for nodes in queries]
    bench.output.unlink(missing_ok=True)
    command = list(map(str, bench.command(graph, 100, "--serve", 0, *flags)))
    with TemporaryFile("a+") as errors, subprocess.Popen(command, stderr=errors) as process:
        try:
            while True:
                has_ended = process.poll() is not None
                errors.seek(0)
                if port := re.search(r"serving at \S+:(\d+)/", said := errors.read()):
                    break
                if has_ended:
                    raise ScdacError(f"a measured process failed: {said.strip()[-500:]}")
                time.sleep(0.05)
            yield _Job(process, int(port[1]), questions)
        finally:
            process.terminate()


def _write(source: BinaryIO, sink: BinaryIO, step: int, seconds: float) -> int:
    began, steps = time.monotonic(), int(seconds * _WRITES)
    for done in range(1, steps + 1):
        sink.write(b"".join(islice(source, step)))
        sink.flush()
        time.sleep(max(0, began + done / _WRITES - time.monotonic()))
    return steps * step


@contextmanager
def _asking(job: _Job) -> Iterator[list[float]]:
    """Yields the delays in milliseconds. Each runs from when its question was due."""
    delays: list[float] = []
    began, numbers = time.monotonic(), count()

    def ask() -> None:
        due = began + (number := next(numbers)) / _QUESTIONS
        time.sleep(max(0, due - time.monotonic()))
        if (status := job.ask(number)) != 200:
            raise ScdacError(f"a question under measurement got the status {status}")
        delays.append(1000 * (time.monotonic() - due))

    with _repeating(ask, 8):
        yield delays


@contextmanager
def _flooding(job: _Job) -> Iterator[list[int]]:
    statuses: list[int] = []
    with _repeating(lambda: statuses.append(job.ask(len(statuses))), _FLOODERS):
        yield statuses


@contextmanager
def _slow_clients(job: _Job) -> Iterator[None]:
    with ExitStack() as stack:
        for _ in range(_SLOW_CLIENTS):
            client = stack.enter_context(socket.create_connection(("127.0.0.1", job.port)))
            client.sendall(b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n")
        yield


@contextmanager
def _repeating(work: Callable[[], None], threads: int) -> Iterator[None]:
    ended = threading.Event()

    def repeat() -> None:
        while not ended.is_set():
            work()

    with ThreadPoolExecutor(threads) as pool:
        loops = [pool.submit(repeat) for _ in range(threads)]
        try:
            yield
        finally:
            ended.set()
    for loop in loops:
        loop.result()
