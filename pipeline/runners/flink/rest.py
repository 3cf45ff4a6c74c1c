"""A JobManager's REST interface."""

import ipaddress
import time
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import requests

from scdac.errors import InputError, ScdacError

POLL_SECONDS = 0.1
_CONNECT_SECONDS = 10
_ANSWER_SECONDS = 300


class UnreachableError(ScdacError):
    """Nothing that answers like Flink is at the address."""


class RefusedError(ScdacError):
    """Flink turned a request down."""

    def __init__(self, trace: str) -> None:
        super().__init__(root_cause(trace))
        self.trace = trace


class Cluster:
    def __init__(self, master: str) -> None:
        self.url = (master if "://" in master else f"http://{master}").rstrip("/")
        try:
            parts = urlsplit(self.url)
            usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            usable = False
        if not usable:
            raise InputError(f"--flink_master must be HOST:PORT, not {master!r}")
        self._is_loopback = _is_loopback(self.url)

    def get(self, path: str) -> Any:
        return self.request("GET", path)

    def request(self, method: str, path: str, **content: Any) -> Any:
        try:
            with requests.Session() as session:
                session.trust_env = not self._is_loopback  # a proxy cannot reach our loopback
                response = session.request(
                    method,
                    f"{self.url}/v1/{path}",
                    timeout=(_CONNECT_SECONDS, _ANSWER_SECONDS),
                    **content,
                )
                answer = response.json()
        except requests.RequestException as error:
            raise UnreachableError(
                f"no Flink JobManager answers at {self.url}; check --flink_master (it takes the "
                "REST port, usually 8081), or start one with deploy/flink_cluster.py start"
            ) from error
        if not response.ok:
            raise RefusedError(_trace(answer))
        return answer

    def settings(self) -> dict[str, str]:
        return {entry["key"]: entry["value"] for entry in self.get("jobmanager/config")}

    def is_on_this_machine(self) -> bool:
        """A forwarded port looks like loopback too, so the TaskManagers' addresses count."""
        managers = self.get("taskmanagers")["taskmanagers"]
        return self._is_loopback and all(_is_loopback(manager["path"]) for manager in managers)

    def submit(self, jar: Path, request: dict[str, Any]) -> str:
        """Start the job in the jar, and return its id."""
        with jar.open("rb") as content:
            upload = {"jarfile": (jar.name, content, "application/x-java-archive")}
            name = self.request("POST", "jars/upload", files=upload)["filename"].rpartition("/")[2]
        try:
            return str(self.request("POST", f"jars/{name}/run", json=request)["jobid"])
        finally:
            with suppress(ScdacError):  # or it would hide that the job has started
                self.request("DELETE", f"jars/{name}")

    def outcome(self, path: str) -> dict[str, Any]:
        """Wait for an operation that Flink carries out in the background."""
        while (operation := self.get(path))["status"]["id"] != "COMPLETED":
            time.sleep(POLL_SECONDS)
        result: dict[str, Any] = operation["operation"]
        if failure := result.get("failure-cause"):
            raise RefusedError(failure["stack-trace"])
        return result


def root_cause(trace: str) -> str:
    """The message of the innermost exception of a Java stack trace."""
    line = trace.rpartition("Caused by: ")[2].strip().partition("\n")[0]
    while (parts := line.partition(": "))[0].endswith(("Exception", "Error")) and parts[2]:
        line = parts[2]
    return line[:500]


def _trace(answer: Any) -> str:
    return "\n".join(answer.get("errors", ())) if isinstance(answer, dict) else str(answer)


def _is_loopback(url: str) -> bool:
    host = urlsplit(url).hostname or ""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
