"""`scdac benchmark`: runs the benchmarks, and writes their table and plot."""

import argparse
import json

from pipeline.commands.flags import add_place, output_folder
from pipeline.research.benchmarks import changing, live, memory, presenting, scaling, serving, speed
from pipeline.research.benchmarks.bench import Bench, measure
from pipeline.terminal import say
from scdac.errors import InputError

_BENCHMARKS = {
    benchmark.__name__: benchmark
    for benchmark in (
        *(speed.peers, speed.again, speed.sampling, speed.load),
        *(speed.start, speed.length, speed.own, scaling.tenfold),
        *(memory.orkut, memory.growth, live.latency, live.soak, live.batches),
        *(changing.changing, changing.fading, serving.serving),
    )
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help=f"any of {', '.join(_BENCHMARKS)} (all)")
    add_place(
        parser,
        "--output",
        "DIR",
        "for the table, the plot and 11 GB of generated graphs (%(default)s)",
        default="benchmarks",
    )
    add("--scale", type=float, default=1, metavar="X", help="multiplies the graphs' sizes (1)")
    add("--rounds", type=int, default=3, metavar="N", help="the fastest of so many counts (3)")
    add("--graph", nargs=2, metavar=("EDGES", "TRUTH"), help="your graph, for the benchmark `own`")


def run(arguments: argparse.Namespace) -> None:
    if unknown := [name for name in arguments.names if name not in _BENCHMARKS]:
        raise InputError(f"there is no benchmark {unknown[0]!r}; try {', '.join(_BENCHMARKS)}")
    if not 0 < arguments.scale <= 100 or arguments.rounds < 1:
        raise InputError("--scale must be above 0 and at most 100, and --rounds 1 or more")
    if "own" in arguments.names and not arguments.graph:
        raise InputError("the benchmark `own` needs --graph EDGES TRUTH")
    folder = output_folder(arguments.output, ("benchmarks.*", "graphs"), arguments.graph or ())
    bench = Bench(folder / "graphs", arguments.scale, arguments.rounds, arguments.graph)
    compiling = {"SCDAC_COMPILE": "1", "PYTHONDONTWRITEBYTECODE": ""}
    measure(*bench.command(bench.tiny(), 1), environment=compiling)  # fills both caches
    figures = []
    print(presenting.HEADING)
    for name in arguments.names or _BENCHMARKS:
        for figure in _BENCHMARKS[name](bench):
            figures.append(figure)
            print(presenting.row(figure), flush=True)
    table = [presenting.HEADING, *map(presenting.row, figures)]
    (folder / "benchmarks.md").write_text("\n".join(table) + "\n", encoding="utf-8")
    stored = {"format_version": 1, "figures": list(map(presenting.encode, figures))}
    (folder / "benchmarks.json").write_text(json.dumps(stored, indent=1))
    presenting.plot(figures, folder / "benchmarks.png")
    say(f"the figures are in {folder}")
