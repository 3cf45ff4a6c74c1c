"""Follows a job on Flink, and ends it when its stream, its input or the user says so."""

import threading
import time
from collections.abc import Callable

from apache_beam.runners.runner import PipelineState

from pipeline.runners.flink.failures import explain, is_lasting
from pipeline.runners.flink.job import FlinkJob
from pipeline.runners.flink.rest import RefusedError, UnreachableError
from scdac.errors import ScdacError
from scdac.messages import log

_OUTAGE_SECONDS = 60  # time for a standby JobManager to take over
# Each look has the JobManager gather every task's metrics, which takes CPU from the job.
_FINITE_POLL_SECONDS = 0.25
_LIVE_POLL_SECONDS = 3


class Watch:
    def __init__(
        self, job: FlinkJob, savepoints: str, *, live: bool, stop: threading.Event
    ) -> None:
        self._job = job
        self._savepoints = savepoints
        self._live = live
        self._stop = stop
        self._last_failure: str | None = None

    def until_started(self) -> FlinkJob | None:
        """Return None once the job is at work, or the job if it has ended before."""
        if self._until(self._has_checkpoint):
            log.info("The job goes on without this command.")
            return None
        return self._job

    def until_ended(self) -> FlinkJob | None:
        self._until(lambda: False)
        return self._job

    def _until(self, condition: Callable[[], bool]) -> bool:
        """Whether the condition came before the end of the job."""
        answered = time.monotonic()
        while not self._stop.wait(_LIVE_POLL_SECONDS if self._live else _FINITE_POLL_SECONDS):
            try:
                if self._has_ended():
                    return False
                if condition():
                    return True
                answered = time.monotonic()
            except (UnreachableError, RefusedError) as error:
                if time.monotonic() - answered > _OUTAGE_SECONDS:
                    raise ScdacError(
                        f"lost sight of job {self._job.id}, which may still be running: {error}"
                    ) from error
        self._interrupt()
        return False

    def _has_checkpoint(self) -> bool:
        return bool(self._job.checkpoints()["counts"]["completed"])

    def _has_ended(self) -> bool:
        state = self._job.state
        if state == PipelineState.DONE:
            return True
        if state == PipelineState.CANCELLED:
            self._say_how_to_resume()
            raise ScdacError(f"job {self._job.id} was cancelled on the cluster")
        failures = self._job.failures()
        if state == PipelineState.FAILED or (failures and is_lasting(failures, live=self._live)):
            self._job.cancel()
            self._say_how_to_resume()
            log.debug("%s", "".join(failures[:1]))
            raise explain("".join(failures[:1]))
        if failures and failures[0] != self._last_failure:
            self._last_failure = failures[0]
            log.warning("Flink restarts the job: %s", explain(failures[0]))
        if self._job.stream_has_ended(restarted=bool(failures)):
            self._finish()
            return True
        return False

    def _finish(self) -> None:
        """A job that takes checkpoints keeps its tasks alive for ever, so it has to be told."""
        savepoint = self._job.stop(self._savepoints, drain=True)
        cluster = self._job.cluster
        ticket = cluster.request("POST", "savepoint-disposal", json={"savepoint-path": savepoint})
        cluster.outcome(f"savepoint-disposal/{ticket['request-id']}")

    def _interrupt(self) -> None:
        if not self._live or not self._job.is_processing():
            self._job.cancel()
            log.info("Cancelled job %s.", self._job.id)
            self._say_how_to_resume()
            raise KeyboardInterrupt
        log.info("Stopping job %s with a savepoint.", self._job.id)
        try:
            savepoint = self._job.stop(self._savepoints, drain=False)
        except RefusedError as error:
            raise ScdacError(
                f"job {self._job.id} is still running, because its savepoint failed: {error}"
            ) from error
        log.info("To resume, add --savepoint_path %s", savepoint)

    def _say_how_to_resume(self) -> None:
        if not self._live:
            return
        try:
            latest = self._job.checkpoints()["latest"]
        except RefusedError:  # it never started
            return
        if saved := latest["completed"] or latest["restored"]:
            log.info("To resume, add --savepoint_path %s", saved["external_path"])
