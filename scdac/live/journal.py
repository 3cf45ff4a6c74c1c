"""A shard in Beam state: a snapshot, and a log of the batches since.

A batch therefore costs its own size, not the state's. The snapshot is rewritten when the log has
outgrown it, which spreads that cost over as many bytes of batches.
"""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from scdac.live.batch import Batch
from scdac.live.framing import frame, unframe
from scdac.live.shard import Shard
from scdac.live.snapshot import read_snapshot, write_snapshot

_LEAST_LOG_BYTES = 2**23
_ENTRY_WEIGHT = 2**12  # replaying even an empty batch takes about as long as so many bytes


@dataclass
class Head:
    """The one cell that is read for every batch."""

    next_number: int | None = None  # None until the key's first batch, and after its last
    # Changes with every batch. A cached shard with another one is from a bundle that was undone.
    revision: str = ""
    snapshot_bytes: int = 0
    log_bytes: int = 0
    log_entries: int = 0
    early: int = 0  # batches that wait for their turn
    deliveries: int = 0  # ever put in the outbox
    # Where the two bags end, on a runner that needs them cut into pages.
    snapshot_extent: list[int] = field(default_factory=lambda: [0, 0])
    log_extent: list[int] = field(default_factory=lambda: [0, 0])

    def encode(self) -> bytes:
        return frame(
            {
                "next_number": self.next_number,
                "revision": self.revision,
                "snapshot_bytes": self.snapshot_bytes,
                "log_bytes": self.log_bytes,
                "log_entries": self.log_entries,
                "early": self.early,
                "deliveries": self.deliveries,
                "snapshot_extent": self.snapshot_extent,
                "log_extent": self.log_extent,
            }
        )

    @classmethod
    def decode(cls, data: bytes | None) -> "Head":
        return cls(**unframe(data)[0]) if data else cls()


def restore(shard: Shard, snapshot: Iterable[bytes], log: Iterable[bytes]) -> Shard:
    """Bring a new shard to where the bags say."""
    read_snapshot(shard, snapshot)
    for entry in sorted(log, key=lambda entry: unframe(entry)[0]["number"]):
        deque(shard.apply(Batch.decode(entry)), maxlen=0)
    return shard


def record(shard: Shard, batch: Batch, head: Head, snapshot: Any, log: Any) -> None:
    """Make the bags hold the shard, to which the batch has just been applied."""
    weight = head.log_bytes + head.log_entries * _ENTRY_WEIGHT
    if weight < _LEAST_LOG_BYTES or weight < shard.nbytes:
        entry = batch.encode()
        log.add(entry)
        head.log_bytes += len(entry)
        head.log_entries += 1
    else:
        erase(head, snapshot, log)
        head.snapshot_bytes = write_snapshot(shard, snapshot.add)


def erase(head: Head, snapshot: Any, log: Any) -> None:
    snapshot.clear()
    log.clear()
    head.snapshot_bytes = head.log_bytes = head.log_entries = 0
