"""The stored formats, each seen as a log: bytes that only ever grow at the end.

A text file is its own log. Parquet cannot grow, so its log is JSON Lines, packed when published.
"""

import codecs
import shutil
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import IO

from scdac.io.sinks.formats import parquet, spreadsheet
from scdac.io.sinks.sink import Row
from scdac.live.delivery import json_line


@dataclass(frozen=True)
class Format:
    name: str
    encode: Callable[[Row], bytes]
    header: bytes = b""
    is_text: bool = True
    pack: Callable[[IO[bytes], IO[bytes]], None] = shutil.copyfileobj
    unpack: Callable[[IO[bytes], IO[bytes]], None] = shutil.copyfileobj

    def as_begun(self, log: bytes) -> "Format":
        """A table that an earlier release began keeps its columns. The log's start is enough."""
        header = log[: log.find(b"\n") + 1]
        if not (self.header and header):
            return self
        encode = partial(spreadsheet.encode, width=header.count(b",") + 1)
        return replace(self, header=header, encode=encode)


JSONL = Format("jsonl", json_line)
# Without the byte-order mark, Excel reads accents in the local code page.
CSV = Format("csv", spreadsheet.encode, header=codecs.BOM_UTF8 + spreadsheet.HEADER)
PARQUET = Format("parquet", parquet.encode, is_text=False, pack=parquet.pack, unpack=parquet.unpack)

FORMATS = {format.name: format for format in (JSONL, CSV, PARQUET)}
