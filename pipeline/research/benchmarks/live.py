"""Benchmarks of a job that is left running. They read /proc, so they need Linux."""

import json
import os
import shutil
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from pipeline.research.benchmarks.bench import SCDAC, Bench, Figure, measure, task
from scdac.errors import ScdacError

_RATE = 200_000  # edges a second
_WRITES = 20  # a second


def latency(bench: Bench) -> Iterator[Figure]:
    """From writing the edge that makes answers due, to reading the last of them."""
    graph, rate = bench.lfr(), bench.scaled(_RATE // _WRITES) * _WRITES
    with TemporaryDirectory() as folder, graph.edges.open("rb") as source:
        growing, written, seen = Path(folder, "edges.txt"), {}, {}
        growing.write_bytes(source.readline())
        flags = ("--follow", "--every-edges", 2 * rate, "--state-dir", Path(folder, "state"))
        bench.output.unlink(missing_ok=True)
        with _running(bench.command(replace(graph, edges=growing), 100, *flags)) as job:
            _wait_until_idle(job)
            with growing.open("ab", buffering=0) as sink, bench.output.open("rb") as output:
                began, count, rest = time.monotonic(), 1, b""
                for step in range(1, 1 + _WRITES * min(40, graph.edge_count // rate)):
                    sink.write(b"".join(islice(source, step * rate // _WRITES - count)))
                    count = step * rate // _WRITES
                    written[count] = time.monotonic()
                    while time.monotonic() < began + step / _WRITES:
                        *lines, rest = (rest + output.read()).split(b"\n")
                        for line in lines:
                            seen[json.loads(line)["edges_seen"]] = time.monotonic()
                        time.sleep(0.005)
            _wait_until_idle(job)
            idle = _share_of_a_core(job, bench.scaled(20, 1))
    delays = [moment - written[count] for count, moment in seen.items()]
    if not delays:
        raise ScdacError("no record came while the edges were written")
    what = f"delay at {rate:,} edges/s, 100 queries"
    yield Figure(f"{what}, median", median(delays), "the limit", 0.1, "s", most=1)
    yield Figure(f"{what}, worst of {len(delays)}", max(delays), "the limit", 1, "s", most=1)
    yield Figure("idle", 100 * idle, "the limit", 3, "% of a core", most=1)


def soak(bench: Bench) -> Iterator[Figure]:
    """Whether memory creeps up over many bundles."""
    bundles = bench.scaled(60_000, 50)
    graph = bench.graph("heavy_tailed", nodes=5000, edges=20 * bundles, per_second=100)
    flags = ("--batch-size", 20, "--time-column", 3, "--window", "60s", "--slide", "30s")
    words = [str(word) for word in bench.command(graph, 10, *flags)[len(SCDAC) :]]
    sizes = []
    with _running(task("peers.run_in_small_bundles", words=words)) as job:
        while job.poll() is None:
            sizes.append(_resident_megabytes(job))
            time.sleep(0.1)
        if job.returncode:
            raise ScdacError("the job under soak failed")
    warm, last = max(sizes[: len(sizes) // 4 + 1]), max(sizes)
    what = f"memory over {bundles:,} bundles, with windows"
    yield Figure(what, last, "the first quarter", warm, "MB", most=1.05)


def batches(bench: Bench) -> Iterator[Figure]:
    """A saved job is resumed on more edges, less the cost of resuming it on none."""
    count, each = bench.scaled(60_000, 200), {}
    more = bench.graph("heavy_tailed", nodes=bench.scaled(20_000, 100), edges=20 * count)
    for nodes in (bench.scaled(20_000, 100), bench.scaled(2_000_000, 1000)):
        with TemporaryDirectory() as folder:
            graph = replace(more, edges=Path(folder, "edges.txt"))
            with graph.edges.open("w") as file:
                file.writelines(f"{node} {node + 1}\n" for node in range(nodes - 1))
            command = bench.command(graph, 10, "--state-dir", Path(folder, "state"))
            measure(*command)
            resuming = measure(*command).seconds
            with graph.edges.open("ab") as file, more.edges.open("rb") as source:
                shutil.copyfileobj(source, file)
            each[nodes] = (measure(*command, "--batch-size", 20).seconds - resuming) * 1e3 / count
    (few, quick), (many, slow) = each.items()
    yield Figure(f"a batch of 20 edges at {many:,} nodes", slow, f"at {few:,}", quick, "ms", most=2)


@contextmanager
def _running(command: tuple[object, ...]) -> Iterator[subprocess.Popen[bytes]]:
    quiet = subprocess.DEVNULL
    with subprocess.Popen(list(map(str, command)), stdout=quiet, stderr=quiet) as job:
        try:
            yield job
        finally:
            job.terminate()


def _wait_until_idle(job: subprocess.Popen[bytes]) -> None:
    while _share_of_a_core(job, 1) > 0.15:
        pass


def _share_of_a_core(job: subprocess.Popen[bytes], seconds: float) -> float:
    def used() -> float:
        if job.poll() is not None:
            raise ScdacError("the live job under measurement ended")
        fields = Path(f"/proc/{job.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    before = used()
    time.sleep(seconds)
    return (used() - before) / seconds


def _resident_megabytes(job: subprocess.Popen[bytes]) -> float:
    pages = int(Path(f"/proc/{job.pid}/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6
