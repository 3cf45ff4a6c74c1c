"""Beam's FnApiRunner, made fit to run for weeks.

It differs in its main loop alone. Beam's keeps every bundle's metrics and all state in memory,
and offers no moment at which to take a checkpoint.
"""

from collections import deque
from collections.abc import Callable
from typing import Any

from apache_beam.metrics import monitoring_infos
from apache_beam.options.pipeline_options import DirectOptions
from apache_beam.runners.portability.fn_api_runner import execution, fn_runner, worker_handlers
from apache_beam.runners.portability.fn_api_runner.translations import DataInput
from apache_beam.runners.runner import PipelineState
from apache_beam.runners.worker import sdk_worker
from apache_beam.runners.worker.statecache import StateCache

from pipeline.runners.local.state_store import CellName, StateStore
from transforms.beam_adapter import leave_steps_untimed


class LocalRunner(fn_runner.FnApiRunner):
    """Calls `between_bundles` when the state is all there is to save: nothing is in flight.

    Its argument says that timers are about to fire. A checkpoint then makes their records durable
    before anyone sees them, so none is ever taken back.
    """

    def __init__(
        self, store: StateStore, between_bundles: Callable[[bool], None] = lambda urgent: None
    ) -> None:
        super().__init__()
        self._store = store
        self._between_bundles = between_bundles
        self._timers: deque[tuple[str, DataInput]] = deque()
        self._totals: dict[Any, Any] = {}

    def readings(self) -> dict[str, int]:
        """The job's metrics by name, as of the last bundle. Any thread may ask."""
        values: dict[str, int] = {}
        for info in sorted(self._totals.copy().values(), key=_read_at):
            name = monitoring_infos.parse_namespace_and_name(info)[1]
            if monitoring_infos.is_counter(info):
                values[name] = values.get(name, 0) + monitoring_infos.extract_counter_value(info)
            elif _read_at(info):
                values[name] = monitoring_infos.extract_gauge_value(info)[1]
        return values

    def run_pipeline(self, pipeline: Any, options: Any) -> Any:
        # The kernels use the cores; a second worker would only fight for the one source.
        direct = options.view_as(DirectOptions)
        direct.direct_num_workers, direct.direct_running_mode = 1, "in_memory"
        direct.direct_runner_bundle_repeat = 0
        leave_steps_untimed()
        return super().run_pipeline(pipeline, options)

    def run_stages(self, stage_context: Any, stages: Any) -> Any:
        workers = worker_handlers.WorkerHandlerManager(
            stage_context.components.environments, self._provision_info
        )
        workers.state_servicer = _StoredState(self._store)
        context = execution.FnApiRunnerExecutionContext(
            stages,
            workers,
            stage_context.components,
            stage_context.safe_coders,
            stage_context.data_channel_coders,
            num_workers=1,
        )
        ready = context.queues.ready_inputs
        try:
            context.setup()
            _turn_off_state_caches(workers, stages)
            while len(ready):
                self._run(context, ready.deque())
                self._between_bundles(bool(self._timers))
                while self._timers:
                    self._run(context, self._timers.popleft())
                if not len(ready):
                    self._schedule_ready_bundles(context)
        finally:
            workers.close_all()
        return fn_runner.RunnerResult(PipelineState.DONE, {"": list(self._totals.values())})

    def _run(self, context: Any, work: tuple[str, DataInput]) -> None:
        (stage, inputs), totals = work, self._totals
        bundles = context.bundle_manager_for(context.stages[stage])
        reported = self._execute_bundle(context, bundles, inputs).process_bundle.monitoring_infos
        for info in filter(monitoring_infos.is_user_monitoring_info, reported):
            key = monitoring_infos.to_key(info)
            # Beam's own consolidation keeps every reading of a gauge.
            both = [info, totals[key]] if key in totals else [info]
            total = max(monitoring_infos.consolidate(both), key=_read_at)
            # Copied, since it would keep its bundle's whole response alive.
            totals[key] = type(total).FromString(total.SerializeToString())

    def _enqueue_set_timers(
        self, context: Any, bundles: Any, timers: Any, previous_input: DataInput
    ) -> None:
        """Beam fires them at once too, but mixed into the source's next bundle."""
        if timers:
            no_data = {name: execution.ListBuffer(None) for name in previous_input.data}
            fired = {family: buffer for family, (buffer, _) in timers.items()}
            self._timers.append((bundles.stage.name, DataInput(no_data, fired)))


def _read_at(info: Any) -> float:
    is_gauge = monitoring_infos.is_gauge(info)
    return float(monitoring_infos.extract_gauge_value(info)[0]) if is_gauge else 0.0


def _turn_off_state_caches(workers: Any, stages: Any) -> None:
    """They would only fill up: the engine gives each bundle a cache token of its own."""
    uncached = sdk_worker.GlobalCachingStateHandler(StateCache(0), workers.state_servicer)
    for stage in stages:
        for worker in workers.get_worker_handlers(stage.environment, 1):
            factory = worker_handlers.SingletonStateHandlerFactory(uncached)
            worker.bundle_processor_cache.state_handler_factory = factory


class _StoredState(worker_handlers.StateServicer):
    def __init__(self, store: StateStore) -> None:
        super().__init__()
        self._store = store

    def get_raw(self, state_key: Any, continuation_token: Any = None) -> Any:
        if name := _cell_name(state_key):
            return self._store.read(name), None
        return super().get_raw(state_key, continuation_token)

    def append_raw(self, state_key: Any, data: bytes) -> Any:
        if name := _cell_name(state_key):
            self._store.append(name, data)
            return worker_handlers._Future.done()
        return super().append_raw(state_key, data)

    def clear(self, state_key: Any) -> Any:
        if name := _cell_name(state_key):
            self._store.clear(name)
            return worker_handlers._Future.done()
        return super().clear(state_key)


def _cell_name(state_key: Any) -> CellName | None:
    """Without the transform's id, so that a checkpoint outlives changes to the graph."""
    if not state_key.HasField("bag_user_state"):
        return None
    return state_key.bag_user_state.user_state_id, state_key.bag_user_state.key.hex()
