"""What the steps and the command need of Beam's internals. Beam is imported at first use."""

import argparse
from collections.abc import Callable
from functools import cache
from typing import Any

_HELD_BYTES = 2**23
_TEN_YEARS = 10 * 365 * 24 * 3600


@cache
def beam_options() -> dict[str, argparse.Action]:
    """Every flag that Beam's Python package knows."""
    from apache_beam.options.pipeline_options import PipelineOptions, _BeamArgumentParser

    parser = _BeamArgumentParser(conflict_handler="resolve")
    for group in PipelineOptions.__subclasses__():
        group._add_argparse_args(parser)
    return dict(parser._option_string_actions)


def keep_idle_steps() -> None:
    """Beam tears down a DoFn that has been idle for a minute, and has no option for it."""
    from apache_beam.runners.worker import sdk_worker

    sdk_worker.DEFAULT_BUNDLE_PROCESSOR_CACHE_SHUTDOWN_THRESHOLD_S = _TEN_YEARS


def leave_steps_untimed() -> None:
    """Beam times them from a sleeping thread, which each bundle then waits a tenth longer for."""
    from apache_beam.runners.worker.statesampler import StateSampler

    StateSampler.run = lambda _: None


class WriteThrough:
    """A bag that hands its elements to the runner early, rather than hold a whole snapshot.

    The runner still keeps or undoes a bundle's writes whole.
    """

    def __init__(self, bag: Any, after_each: Callable[[], None] = lambda: None) -> None:
        self._bag, self._after_each = bag, after_each
        self._held = 0

    def clear(self) -> None:
        self._bag.clear()

    def add(self, element: bytes) -> None:
        self._bag.add(element)
        self._held += len(element)
        if self._held >= _HELD_BYTES and hasattr(self._bag, "_added_elements"):
            self._bag.commit()
            # Beam expects no use after a commit, and would write these again.
            self._bag._cleared, self._bag._added_elements, self._held = False, [], 0
        self._after_each()
