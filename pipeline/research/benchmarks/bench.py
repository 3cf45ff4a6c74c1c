"""Runs and measures child processes.

This process imports nothing heavy, because a child's peak memory starts from its parent's.
"""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

from scdac.errors import ScdacError

SCDAC = (sys.executable, "-m", "pipeline")


@dataclass(frozen=True)
class Cost:
    """Of one process: its time, its peak memory and its standard output."""

    seconds: float
    megabytes: float
    printed: str


@dataclass(frozen=True)
class Figure:
    """`value` against `base`, in the same unit. A target bounds their ratio."""

    what: str
    value: float
    against: str
    base: float
    unit: str
    most: float | None = None
    least: float | None = None

    @property
    def ratio(self) -> float:
        return self.value / self.base


@dataclass(frozen=True)
class Graph:
    """The files of a stream."""

    edges: Path
    queries: Path  # 5,000, of three nodes each
    edge_count: int


def task(name: str, **arguments: Any) -> tuple[str, ...]:
    """The command that prints the result of a function here, such as `peers.arrow`."""
    module, _, function = name.partition(".")
    given = {key: str(v) if isinstance(v, Path) else v for key, v in arguments.items()}
    program = f"from {__package__}.{module} import {function}; print({function}(**{given!r}))"
    return sys.executable, "-c", program


def measure(
    *command: object,
    environment: dict[str, str] | None = None,
    meanwhile: Callable[[], None] | None = None,
) -> Cost:
    """Run a command, which must succeed. `meanwhile` is called twenty times a second."""
    with TemporaryFile("w+") as output, TemporaryFile("w+") as errors:
        began = time.perf_counter()
        child = subprocess.Popen(
            list(map(str, command)),
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=errors,
            env={**os.environ, **(environment or {})},
        )
        while meanwhile and not os.waitid(
            os.P_PID, child.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT
        ):
            meanwhile()
            time.sleep(0.05)
        _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - began
        child.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        errors.seek(0)
        if child.returncode:
            raise ScdacError(f"a measured process failed: {errors.read().strip()[-500:]}")
        return Cost(seconds, usage.ru_maxrss * 1024 / 1e6, output.read())


@dataclass(frozen=True)
class Bench:
    """The settings of one `scdac benchmark`, and the graphs and commands that follow from them."""

    folder: Path  # generated graphs stay here, for the next run
    scale: float
    rounds: int
    own_graph: tuple[str, str] | None  # a user's edges and ground truth

    def scaled(self, count: int, least: int = 1) -> int:
        return max(int(count * self.scale), least)

    def graph(self, kind: str, **shape: Any) -> Graph:
        """A generator of `graphs`, run unless its files are there."""
        home = self.folder / "-".join(map(str, (kind, *shape.values())))
        done = home / "edge-count"
        if not done.exists():
            home.mkdir(parents=True, exist_ok=True)
            done.write_text(measure(*task(f"graphs.{kind}", folder=home, **shape)).printed)
        return Graph(home / "edges.txt", home / "queries.txt", int(done.read_text()))

    def lfr(self, ids: str = "", nodes: int = 1_000_000) -> Graph:
        return self.graph("lfr", nodes=self.scaled(nodes, 2_000), ids=ids)

    def tiny(self) -> Graph:
        """What it costs is start-up."""
        return self.graph("heavy_tailed", nodes=100, edges=300)

    def first_queries(self, graph: Graph, count: int) -> Path:
        path = graph.queries.with_name(f"first-{count}.txt")
        path.write_text("".join(graph.queries.read_text().splitlines(keepends=True)[:count]))
        return path

    def command(self, graph: Graph, queries: int, *flags: object) -> tuple[object, ...]:
        places = ("--queries", self.first_queries(graph, queries), "--output", self.output)
        return (*SCDAC, "run", graph.edges, *places, *flags)

    @property
    def output(self) -> Path:
        return self.folder / "output.jsonl"

    def race(self, *commands: tuple[object, ...]) -> list[Cost]:
        """Each command's fastest round. They take turns, so that a busy spell harms all alike."""
        rounds = [[measure(*command) for command in commands] for _ in range(self.rounds)]
        return [min(costs, key=lambda cost: cost.seconds) for costs in zip(*rounds, strict=True)]
