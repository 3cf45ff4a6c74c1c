"""Writes the benchmarks' streams and queries to a folder. Each returns its number of edges."""

import random
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from string import ascii_lowercase
from typing import Any
from uuid import UUID

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from pipeline.research.ground_truth import generate_lfr
from scdac.io.formats.edges import read_edges
from scdac.io.formats.truth import read_truth

_QUERIES = 5_000
_AT_ONCE = 2_000_000
_GROUP = 100


def lfr(folder: str, nodes: int, ids: str) -> int:
    """The paper's LFR graph, shuffled. `ids` is one of _SPELLINGS, or empty for integers."""
    graph, dice = generate_lfr(nodes), np.random.default_rng(0)
    order = dice.permutation(len(graph.u))
    homes = dice.integers(len(graph.communities), size=_QUERIES)
    names = _spelt(ids, nodes)
    _write_queries(folder, [names[graph.communities[home]] for home in homes])
    parts = np.array_split(order, len(order) // _AT_ONCE + 1)
    return _write_edges(folder, ((names[graph.u[part]], names[graph.v[part]]) for part in parts))


def heavy_tailed(folder: str, nodes: int, edges: int, per_second: int = 0) -> int:
    """Degrees follow a power law of exponent about 2.5; half the edges stay in groups of 100.

    With `per_second`, each edge has a time and a weight too.
    """
    dice = np.random.default_rng(0)
    names = dice.permutation(nodes)

    def drawn(count: int) -> np.ndarray:
        offset = 0.03  # flattens the top: at Orkut's size the largest degree is near Orkut's
        cubes = (offset + (1 - offset) * dice.random(count)) ** 3 - offset**3
        return names[(cubes / (1 - offset**3) * nodes).astype(np.int64)]

    def parts() -> Iterator[Sequence[np.ndarray]]:
        for start in range(0, edges, _AT_ONCE):
            count = min(_AT_ONCE, edges - start)
            u = drawn(count)
            near = (u // _GROUP * _GROUP + dice.integers(_GROUP, size=count)) % nodes
            v = np.where(dice.random(count) < 0.5, near, drawn(count))
            if not per_second:
                yield u, v
            else:
                times = np.arange(start, start + count) // per_second
                yield u, v, times, dice.geometric(0.1, count)

    homes = np.random.default_rng(1).integers(nodes // _GROUP, size=_QUERIES)
    _write_queries(folder, [home * _GROUP + np.arange(_GROUP) for home in homes])
    return _write_edges(folder, parts())


def star(folder: str, edges: int, leaves: int) -> int:
    """Node 0 joined to each leaf in turn, again and again; the query is the first leaf."""
    Path(folder, "queries.txt").write_text("1\n")
    starts = range(0, edges, _AT_ONCE)
    parts = (np.arange(start, min(start + _AT_ONCE, edges)) % leaves + 1 for start in starts)
    return _write_edges(folder, ((np.zeros_like(part), part) for part in parts))


def events(folder: str, nodes: int) -> int:
    """The LFR graph as 60 days of payments. One row in ten repeats an edge, and one deletes it."""
    graph, dice = generate_lfr(nodes), np.random.default_rng(0)
    count = len(graph.u) * 5 // 4
    kinds, rows = np.arange(count) % 10, dice.permutation(len(graph.u))
    turns = np.cumsum(kinds < 8) - 1
    turns = np.where(kinds < 8, turns, dice.integers(turns + 1)).clip(max=len(rows) - 1)
    columns = {"src": graph.u[rows[turns]], "dst": graph.v[rows[turns]]}
    columns["time"] = 1_700_000_000 + np.arange(count) * 60 * 86_400 // count
    columns["amount"] = dice.lognormal(3, 2, count).round(2) + 1
    table = pa.table(columns | {"op": pa.array(["add", "delete"]).take((kinds == 9) * 1)})
    csv.write_csv(table, Path(folder, "edges.txt"), csv.WriteOptions(quoting_style="none"))
    homes = dice.integers(len(graph.communities), size=_QUERIES)
    _write_queries(folder, [graph.communities[home] for home in homes])
    return count


def passing(folder: str, edges: int) -> int:
    """Groups of text ids that meet for a thousand edges, and never again; 2,000 edges a second."""
    dice = np.random.default_rng(0)

    def parts() -> Iterator[Sequence[np.ndarray]]:
        for start in range(0, edges, _AT_ONCE):
            rows = np.arange(start, min(start + _AT_ONCE, edges))
            u, v = rows // 1000 * _GROUP + dice.integers(_GROUP, size=(2, len(rows)))
            yield u, v, 1_700_000_000 + rows // 2000

    _write_queries(folder, [home * _GROUP + np.arange(_GROUP) for home in range(_QUERIES)], "id-")
    return _write_edges(folder, parts(), "id-")


def own(folder: str, edges: str, truth: str) -> int:
    """Queries for a user's graph, by the paper's protocol. The edges stay where they are."""
    _write_queries(folder, [nodes for nodes in read_truth(truth) if len(nodes) >= 20][:500])
    return sum(len(chunk.u) for chunk in read_edges(edges))


def _spelt(ids: str, nodes: int) -> np.ndarray:
    if not ids:
        return np.arange(nodes)
    dice = random.Random(0)
    return np.array([_SPELLINGS[ids](node, dice) for node in range(nodes)], object)


def _address(node: int, dice: random.Random) -> str:
    first, last = ("".join(dice.choices(ascii_lowercase, k=dice.randint(3, 9))) for _ in range(2))
    return f"{first}.{last}{node}@example.{dice.choice(('com', 'org', 'net'))}"


_SPELLINGS: dict[str, Callable[[int, random.Random], str]] = {
    "user": lambda node, _: f"user-{node}",
    "uuid": lambda _, dice: str(UUID(int=dice.getrandbits(128), version=4)),
    "e-mail": _address,
}


def _write_queries(folder: str, communities: Iterable[Any], prefix: str = "") -> None:
    dice = np.random.default_rng(2)
    queries = (dice.choice(nodes, 3, replace=False) for nodes in communities)
    lines = ("\t".join(f"{prefix}{node}" for node in query) + "\n" for query in queries)
    Path(folder, "queries.txt").write_text("".join(lines))


def _write_edges(folder: str, parts: Iterable[Sequence[np.ndarray]], prefix: str = "") -> int:
    options = csv.WriteOptions(include_header=False, delimiter=" ", quoting_style="none")
    count = 0
    with Path(folder, "edges.txt").open("wb") as file:
        for part in parts:
            columns = [pa.array(column).cast(pa.string()) for column in part]
            if prefix:
                columns[:2] = [pc.binary_join_element_wise(prefix, c, "") for c in columns[:2]]
            csv.write_csv(pa.table(columns, names=list("uvtw"[: len(columns)])), file, options)
            count += len(part[0])
    return count
