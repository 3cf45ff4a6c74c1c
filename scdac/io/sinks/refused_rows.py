"""The file that keeps the rows which a service will not take."""

import os
from pathlib import Path

from scdac.errors import InputError
from scdac.io.filesystem import check_writable
from scdac.io.locations import Location
from scdac.io.sinks.sink import Row, writing
from scdac.live.delivery import json_line
from scdac.messages import log

Refusal = tuple[Row, str]


class RefusedRows:
    def __init__(self, location: Location, service: str) -> None:
        self._location, self._service = location, service
        self._has_warned = False

    def check(self) -> None:
        location = self._location
        if location.is_remote or os.path.isdir(location.path):
            raise InputError(f"--refused-rows must be a local file, not {location}")
        check_writable(Path(location.canonical()), location)

    def keep(self, refusals: list[Refusal]) -> None:
        """Only ever appends: the file is the one copy of these rows, and jobs may share it."""
        if not refusals:
            return
        path = Path(self._location.path)
        lines = b"".join(json_line({**r, "refused_because": why}) for r, why in refusals)
        with writing(self._location):
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("a+b") as file:
                is_torn = file.tell() and os.pread(file.fileno(), 1, file.tell() - 1) != b"\n"
                file.write(b"\n" + lines if is_torn else lines)
                file.flush()
                os.fsync(file.fileno())
        if not self._has_warned:
            log.warning(f"{self._service} refused a row ({refusals[0][1]}); such rows go to {path}")
            self._has_warned = True
