"""Beam coders, so that no element is pickled."""

from typing import Any

import apache_beam as beam

from scdac.live.batch import Batch
from scdac.live.delivery import Delivery


class BatchCoder(beam.coders.Coder):
    kind: Any = Batch

    def encode(self, value: Batch | Delivery) -> bytes:
        return value.encode()

    def decode(self, encoded: bytes) -> Any:
        return self.kind.decode(encoded)

    def estimate_size(self, value: Batch | Delivery) -> int:
        # Beam samples sizes for its metrics, and would encode the batch to learn this.
        if isinstance(value, Delivery):
            return len(value.lines)
        return value.u.get_total_buffer_size() + value.v.get_total_buffer_size()

    def to_type_hint(self) -> type:
        return self.kind


class DeliveryCoder(BatchCoder):
    kind = Delivery


def register_coders() -> None:
    for coder in (BatchCoder, DeliveryCoder):
        beam.coders.registry.register_coder(coder.kind, coder)
