"""`scdac-worker`: the Python process that a TaskManager starts for a job."""

import argparse
import os
import sys

from pipeline.process import tune_process
from transforms.beam_adapter import leave_steps_untimed
from transforms.imports_adapter import hide_clients


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--id", required=True)
    parser.add_argument("--provision_endpoint", required=True)
    arguments, _ = parser.parse_known_args()

    if os.environ.get("SCDAC_NO_CLOUD"):
        hide_clients()
    tune_process()
    import grpc
    from apache_beam.portability.api import beam_provision_api_pb2, beam_provision_api_pb2_grpc
    from apache_beam.runners.worker import sdk_worker_main
    from google.protobuf import json_format, text_format

    os.environ["no_grpc_proxy"] = "localhost,127.0.0.1"  # noqa: SIM112 (gRPC's spelling)
    with grpc.insecure_channel(arguments.provision_endpoint) as channel:
        job = (
            beam_provision_api_pb2_grpc.ProvisionServiceStub(channel)
            .GetProvisionInfo(
                beam_provision_api_pb2.GetProvisionInfoRequest(),
                metadata=[("worker_id", arguments.id)],
            )
            .info
        )
    os.environ.update(
        WORKER_ID=arguments.id,
        PIPELINE_OPTIONS=json_format.MessageToJson(job.pipeline_options),
        RUNNER_CAPABILITIES=" ".join(job.runner_capabilities),
        CONTROL_API_SERVICE_DESCRIPTOR=text_format.MessageToString(job.control_endpoint),
        LOGGING_API_SERVICE_DESCRIPTOR=text_format.MessageToString(job.logging_endpoint),
    )
    if folder := os.environ.get("SCDAC_WORKING_DIRECTORY"):
        os.chdir(folder)
    leave_steps_untimed()
    sdk_worker_main.main(sys.argv)
