"""Submits a pipeline to a Flink cluster."""

import os
import shutil
import sys
import sysconfig
import tempfile
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import (
    FlinkRunnerOptions,
    GoogleCloudOptions,
    PipelineOptions,
    PortableOptions,
    StandardOptions,
)
from apache_beam.runners.runner import PipelineResult
from apache_beam.transforms import environments

from pipeline.runners.flink import options as flink_options
from pipeline.runners.flink.beam_adapter import jar_entries
from pipeline.runners.flink.failures import explain
from pipeline.runners.flink.jar import FLINK_VERSION, write_job_jar
from pipeline.runners.flink.job import FlinkJob
from pipeline.runners.flink.naming import OUTPUT_OPTION, claim_on, job_name, refuse_if_claimed
from pipeline.runners.flink.rest import Cluster, RefusedError
from pipeline.runners.flink.watch import Watch
from scdac.errors import InputError, ScdacError
from scdac.messages import log
from transforms.imports_adapter import hides_clients

WORKER = "scdac-worker"


def default_shards(beam_args: list[str]) -> int:
    """One shard for each parallel task."""
    options, _ = flink_options.parse(beam_args)
    is_packaged = options.view_as(PortableOptions).output_executable_path
    return _parallelism(options, None if is_packaged else _connect(options))


def run_on_flink(
    build: Callable[[beam.Pipeline], None],
    beam_args: list[str],
    *,
    live: bool,
    stop: threading.Event,
    sources: Sequence[str] = (),
    output: str | None = None,
    before_submit: Callable[[bool], None] = lambda resumes: None,
) -> PipelineResult | None:
    """Run the pipeline to its end, or return None if it is left running or was only packaged.

    `output` is one that jobs cannot share. `before_submit` is called once all checks have passed,
    and is told whether the job resumes from a savepoint.
    """
    options, for_java = flink_options.parse(beam_args)
    named = options.view_as(GoogleCloudOptions)  # where Beam keeps --job_name for every runner
    named.job_name = named.job_name or job_name(sources, output)
    if output:
        for_java[OUTPUT_OPTION] = claim_on(output)
    if path := options.view_as(PortableOptions).output_executable_path:
        if "state_backend_storage_path" in for_java and "state_backend" not in for_java:
            raise InputError("in a jar, --state_backend_storage_path needs --state_backend too")
        _package(Path(path), build, options, for_java, local=False)
        log.info("Wrote the job to %s, without running it.", path)
        return None

    cluster = _connect(options)
    savepoints = _savepoint_folder(cluster, for_java)
    parallelism = options.view_as(FlinkRunnerOptions).parallelism = _parallelism(options, cluster)
    _check_slots(cluster, parallelism)
    request = {
        "savepointPath": for_java.pop("savepoint_path", None),
        "allowNonRestoredState": for_java.pop("allow_non_restored_state", False),
        "flinkConfiguration": _job_settings(cluster, for_java, live=live),
    }
    with tempfile.TemporaryDirectory() as folder:
        jar = Path(folder) / "scdac.jar"
        _package(jar, build, options, for_java, local=cluster.is_on_this_machine())
        if output:
            refuse_if_claimed(cluster, output)
        if stop.is_set():
            raise KeyboardInterrupt
        before_submit(request["savepointPath"] is not None)
        try:
            job = FlinkJob(cluster, cluster.submit(jar, request))
        except RefusedError as error:
            log.debug("%s", error.trace)
            raise explain(error.trace) from error
    log.info("Flink job %s: %s/#/job/running/%s", job.id, cluster.url, job.id)

    watch = Watch(job, savepoints, live=live, stop=stop)
    leaves = options.view_as(StandardOptions).no_wait_until_finish
    ended = watch.until_started() if leaves else watch.until_ended()
    if ended and ended.failures():
        log.info("Flink restarted the job, so the summary counts only its last attempt.")
    return ended


def _connect(options: PipelineOptions) -> Cluster:
    master = options.view_as(FlinkRunnerOptions).flink_master
    if master in ("[auto]", "[local]"):
        raise InputError(
            "FlinkRunner needs --flink_master HOST:PORT; "
            "deploy/flink_cluster.py start gives you a cluster on this machine"
        )
    cluster = Cluster(master)
    version = cluster.get("config")["flink-version"]
    if not version.startswith(f"{FLINK_VERSION}."):
        raise ScdacError(f"{cluster.url} runs Flink {version}; scdac needs {FLINK_VERSION}")
    return cluster


def _parallelism(options: PipelineOptions, cluster: Cluster | None) -> int:
    flink = options.view_as(FlinkRunnerOptions)
    if flink.parallelism == -1:
        return int(cluster.settings().get("parallelism.default", 1)) if cluster else 1
    if not 1 <= flink.parallelism <= flink.max_parallelism:
        raise InputError(
            f"--parallelism must be from 1 to {flink.max_parallelism}, not {flink.parallelism}"
        )
    return int(flink.parallelism)


def _check_slots(cluster: Cluster, parallelism: int) -> None:
    """Only a warning: a cluster on Kubernetes or YARN starts TaskManagers on demand."""
    overview = cluster.get("overview")
    if overview["taskmanagers"] and overview["slots-available"] < parallelism:
        log.warning(
            "The job needs %d slots and the cluster has %d free, so it will wait for more. "
            "Lower --parallelism, or add TaskManagers.",
            parallelism,
            overview["slots-available"],
        )


def _job_settings(cluster: Cluster, for_java: dict[str, Any], *, live: bool) -> dict[str, str]:
    settings = {} if "restart-strategy.type" in cluster.settings() else dict(flink_options.RESTARTS)
    if live:
        settings["execution.checkpointing.externalized-checkpoint-retention"] = (
            "RETAIN_ON_CANCELLATION"
        )
    # Beam heeds this option only beside --state_backend, which would override the cluster's.
    if folder := for_java.get("state_backend_storage_path"):
        settings["execution.checkpointing.dir"] = folder
    return settings


def _savepoint_folder(cluster: Cluster, for_java: dict[str, Any]) -> str:
    settings = cluster.settings()
    checkpoints = (
        for_java.get("state_backend_storage_path")
        or settings.get("execution.checkpointing.dir")
        or settings.get("state.checkpoints.dir")
    )
    if not checkpoints:
        raise InputError(
            "the cluster has nowhere to keep checkpoints; set execution.checkpointing.dir there, "
            "or pass --state_backend_storage_path URL"
        )
    return str(
        settings.get("execution.checkpointing.savepoint-dir")
        or settings.get("state.savepoints.dir")
        or checkpoints
    )


def _package(
    path: Path,
    build: Callable[[beam.Pipeline], None],
    options: PipelineOptions,
    for_java: dict[str, Any],
    *,
    local: bool,
) -> None:
    options.view_as(StandardOptions).runner = "FlinkRunner"
    pipeline = beam.Pipeline(options=options)
    build(pipeline)
    graph = pipeline.to_runner_api(default_environment=_environment(options, local=local))
    if options.view_as(FlinkRunnerOptions).parallelism < 2:
        # Flink would chain the first two steps, which gives the first another id in savepoints.
        for_java = {"operator_chaining": False} | for_java
    # The jar runs inside the cluster, which must not be asked to submit it somewhere again.
    values = options.get_all_options() | for_java | {"runner": None, "flink_master": "[auto]"}
    write_job_jar(path, jar_entries(graph, values))


def _environment(options: PipelineOptions, *, local: bool) -> environments.Environment:
    """By default each TaskManager starts a worker of its own, which outlives this command."""
    portable = options.view_as(PortableOptions)
    kind = portable.environment_type
    if kind not in (None, "LOOPBACK"):
        return environments.Environment.from_options(portable)
    command, variables = WORKER, {"SCDAC_NO_CLOUD": "1"} if hides_clients() else {}
    if local or kind == "LOOPBACK":
        folders = [sysconfig.get_path("scripts"), str(Path(sys.argv[0]).absolute().parent)]
        command = shutil.which(WORKER, path=os.pathsep.join(folders)) or WORKER
        variables["SCDAC_WORKING_DIRECTORY"] = os.getcwd()
    return environments.ProcessEnvironment(
        command, env=variables, capabilities=environments.python_sdk_capabilities()
    )
