"""Samples side by side, so that one kernel call, free of the GIL, serves several queries."""

import threading

import numpy as np

from scdac.core.methods.scdac import packed
from scdac.core.methods.scdac.runs import Run, advance_samples

_LEAST_ROWS_TO_MERGE = 2**14
_SPARE_NUMBERS = 256


class _Scratch(threading.local):
    """Each thread's working memory, shared by all detectors."""

    def __init__(self) -> None:
        self._rows = np.empty((5, 0), np.int32)

    def rows(self, length: int) -> np.ndarray:
        if self._rows.shape[1] < length:
            self._rows = np.empty((5, length + length // 4), np.int32)
        return self._rows


_SCRATCH = _Scratch()


class Block:
    def __init__(self) -> None:
        self.replace({})

    def __len__(self) -> int:
        return len(self._places)

    @property
    def nbytes(self) -> int:
        return self._samples.nbytes

    def get(self, query_id: str) -> np.ndarray:
        place = self._places[query_id]
        return self._samples[self._starts[place] : self._starts[place + 1]]

    def items(self) -> dict[str, np.ndarray]:
        return {query_id: self.get(query_id) for query_id in self._places}

    def replace(self, samples: dict[str, np.ndarray]) -> None:
        self._places = {query_id: place for place, query_id in enumerate(samples)}
        self._samples = np.concatenate([np.zeros(0, np.int32), *samples.values()])
        self._starts = np.cumsum([0, *map(len, samples.values())], dtype=np.int64)

    def advance(self, run: Run, hops: int, keep: int, most_gaps: int) -> None:
        headers, done = self._headers(), 0
        if len(self._samples) > 2 * _with_room(lengths := packed.lengths(headers)).sum():
            self._lay_out(lengths)
        scratch = _SCRATCH.rows(int(headers[:, packed.NODES].max()) + 2 * len(run.ends) + 2)
        while True:
            done, needed = advance_samples(
                self._samples, self._starts, done, run, hops, keep, most_gaps, scratch
            )
            if not needed:
                return
            lengths = packed.lengths(self._headers())
            lengths[done] = needed
            self._lay_out(lengths)

    def due_to_merge(self) -> np.ndarray:
        """Which samples' rows have doubled since, which spreads the cost."""
        headers = self._headers()
        rows = headers[:, packed.EDGES]
        return (rows >= _LEAST_ROWS_TO_MERGE) & (rows // 2 > headers[:, packed.MERGED])

    def merge_repeats(self) -> None:
        """The samples must be tidy."""
        samples = zip(self.items().items(), self.due_to_merge(), strict=True)
        self.replace({name: packed.merge_repeats(s) if due else s for (name, s), due in samples})

    def _headers(self) -> np.ndarray:
        return self._samples[self._starts[:-1, None] + np.arange(packed.HEADER)]

    def _lay_out(self, lengths: np.ndarray) -> None:
        starts = np.concatenate([[0], _with_room(lengths).cumsum()])
        samples = np.empty(starts[-1], np.int32)
        for sample, start, length in zip(self.items().values(), starts, lengths, strict=False):
            used = sample[:length]
            samples[start : start + len(used)] = used
        self._samples, self._starts = samples, starts


def _with_room(lengths: np.ndarray) -> np.ndarray:
    """The short ones grow fastest."""
    return lengths + (lengths + lengths.sum() // len(lengths)) // 6 + _SPARE_NUMBERS
