"""How time and memory grow with the size of a job."""

from collections.abc import Iterator

from pipeline.research.benchmarks.bench import Bench, Figure, measure

_PER_SECOND = 10_000
_WAYS = {
    "plain": (),
    "weighed and fading": ("--time-column", 3, "--weight-column", 4, "--half-life", "10m"),
}


def tenfold(bench: Bench) -> Iterator[Figure]:
    """Ten times the edges, the nodes or the queries of a usual job, one at a time."""
    usual = {"edges": bench.scaled(10_000_000, 1000), "nodes": bench.scaled(1_000_000, 100)}
    usual["queries"] = 500

    def command(edges: int, nodes: int, queries: int) -> tuple[object, ...]:
        graph = bench.graph("heavy_tailed", nodes=nodes, edges=edges, per_second=_PER_SECOND)
        return bench.command(graph, queries)

    for way, flags in _WAYS.items():
        measure(*command(**usual), *flags)  # compiles the kernels, if need be
        base = measure(*command(**usual), *flags)
        for grown, count in usual.items():
            cost = measure(*command(**usual | {grown: 10 * count}), *flags)
            what = f"{way}, {10 * count:,} {grown}"
            yield Figure(what, cost.seconds, "a tenth", base.seconds, "s", most=10)
            most = 2 if grown == "edges" else 10  # only the memory of repeats follows the edges
            yield Figure(what, cost.megabytes, "a tenth", base.megabytes, "MB", most=most)
