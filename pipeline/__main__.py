"""The process of the command, from its start to its exit."""

import atexit
import contextlib
import os
import sys

from pipeline.cli import main
from pipeline.process import tune_process
from transforms.imports_adapter import hide_clients, names_a_cloud


def launch() -> None:
    tune_process()
    if sys.argv[1:2] == ["run"] and not names_a_cloud(sys.argv):
        hide_clients()
    statuses: list[int] = []
    atexit.register(_leave, statuses)  # first, so that it runs after the libraries' handlers
    statuses.append(main())
    sys.exit(statuses[0])


def _leave(statuses: list[int]) -> None:
    """Taking Beam's modules apart would cost a tenth of a short run."""
    for status in statuses:
        with contextlib.suppress(OSError, ValueError, AttributeError):  # then Python reports it
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(status)


if __name__ == "__main__":
    launch()
