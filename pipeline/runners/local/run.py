"""Runs a job in this process."""

from collections.abc import Callable
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from socket import socket
from tempfile import TemporaryDirectory
from typing import Any

from pipeline.job import Job
from pipeline.preflight import RECORDS, Sinks, check_job, make_way, sinks_of
from pipeline.runners.local.saved_state import saved_positions
from pipeline.runners.local.state_folder import StateFolder, locked
from pipeline.runners.local.state_store import StateStore
from pipeline.runners.local.vitals import Vitals
from pipeline.runners.local.watching import watching
from pipeline.runners.stopping import as_raised, on_signal
from pipeline.serve.listener import listen
from scdac.io.batch_reader import START, check_cursor
from scdac.io.controls import CONTROLS
from scdac.io.overlaps import Use
from scdac.io.sources.kafka.group import Group
from scdac.messages import log


def run_locally(job: Job, uses: list[Use]) -> Any:
    """Returns Beam's result."""
    with _listening(job) as listener:
        if job.state_dir:
            return _run_with_checkpoints(job, listener, Path(job.state_dir.path), uses)
        return _run_without_checkpoints(job, listener)


def _listening(job: Job) -> AbstractContextManager[socket | None]:
    """First of all, so that a port in use changes no file."""
    return listen(job.serving) if job.serving else nullcontext()


def _run_without_checkpoints(job: Job, listener: socket | None) -> Any:
    job = replace(job, plan=replace(job.plan, is_restorable=False))
    check_job(job, sinks := sinks_of(job))
    make_way(sinks)
    try:
        with (
            on_signal(partial(CONTROLS.ask, "end") if job.output.live else _abort),
            TemporaryDirectory(prefix="scdac-state-") as folder,
        ):
            store = StateStore(Path(folder))
            return _run_here(job, listener, sinks, START, store, lambda urgent: None)
    except BaseException:
        sinks[RECORDS].discard_partial()
        raise


def _run_with_checkpoints(job: Job, listener: socket | None, path: Path, uses: list[Use]) -> Any:
    group = Group(job.inputs.edges)
    with on_signal(partial(CONTROLS.ask, "pause")), locked(path), closing(group):
        folder = StateFolder(path, job.identity(), uses)
        positions = saved_positions(folder.store)
        sinks = sinks_of(job, folder.saved_uses, positions)
        check_job(job, sinks, folder.cursor, positions)
        make_way(sinks, positions)
        if folder.saved_uses is not None:
            edges = check_cursor(folder.cursor, job.plan)["edges_read"]
            log.info("resuming from %s, after %s edges", path, f"{edges:,}")
        folder.save(folder.cursor, urgent=True)

        def save(urgent: bool) -> None:
            folder.save(CONTROLS.cursor or folder.cursor, urgent)
            group.commit(folder.cursor)

        result = _run_here(job, listener, sinks, folder.cursor, folder.store, save)
        save(urgent=True)
        if CONTROLS.request == "pause":
            log.info("stopped at a checkpoint in %s; the same command resumes", path)
        return result


def _run_here(
    job: Job,
    listener: socket | None,
    sinks: Sinks,
    start: bytes,
    store: StateStore,
    save: Callable[[bool], None],
) -> Any:
    import apache_beam as beam
    from apache_beam.options.pipeline_options import PipelineOptions

    from pipeline.graph import build_graph
    from pipeline.runners.local.beam_adapter import LocalRunner

    def between_bundles(urgent: bool) -> None:
        save(urgent)
        vitals.beat()

    runner = LocalRunner(store, between_bundles)
    vitals = Vitals(runner.readings)
    pipeline = beam.Pipeline(runner, PipelineOptions(job.beam_flags))
    build_graph(pipeline, job, sinks, start)
    with watching(job, vitals, listener), as_raised():
        return pipeline.run()


def _abort() -> None:
    raise KeyboardInterrupt
