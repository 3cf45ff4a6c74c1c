"""Importing Beam imports every cloud's client that is installed, which doubles the time to start.

A process of our own hides them if its job names no cloud. Beam then goes on as if they were not
installed.
"""

import re
import sys
from collections.abc import Sequence

# A savepoint may hold rows for BigQuery, and a packaged job may be started from one.
_CLOUD = re.compile(r"dataflow|savepoint|executable|\b(?!kafka|file)\w+://", re.IGNORECASE)
_CLIENTS = (
    "apache_beam.io.aws.s3filesystem",
    "apache_beam.io.azure.blobstoragefilesystem",
    "apache_beam.io.gcp.bigquery",
    "apache_beam.io.gcp.gcsfilesystem",
    "apache_beam.io.hadoopfilesystem",
    "apitools",
    "bson",
    "google.cloud.dataflow",
    "pandas",
    "pymongo",
)


class _Hider:
    """A finder. None in sys.modules would not do, since Cython takes that for the module."""

    @staticmethod
    def find_spec(name: str, *_: object) -> None:
        if name in _CLIENTS:
            raise ModuleNotFoundError(f"this job does not use {name}", name=name)


def names_a_cloud(words: Sequence[str]) -> bool:
    return any(map(_CLOUD.search, words))


def hide_clients() -> None:
    sys.meta_path.insert(0, _Hider)


def hides_clients() -> bool:
    return _Hider in sys.meta_path
