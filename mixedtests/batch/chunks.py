"""A screen's outcomes in chunks, which workers fit and count, and a memory may keep."""

from collections.abc import Iterator
from dataclasses import dataclass

from joblib import effective_n_jobs

from mixedtests.batch.adjust import Exceedances
from mixedtests.batch.counting import ReplicateCounter
from mixedtests.batch.fitting import Fitter, Row
from mixedtests.batch.memory import ChunkResult, Memory
from mixedtests.batch.outcomes import Outcomes
from mixedtests.limits import slices
from mixedtests.progress import progress
from mixedtests.resampling import Resampler
from mixedtests.resampling.parallel import spread

_CHUNK_CELLS = 2**22
_BATCH_CELLS = 2**17
_MAX_UNJOINED = 16
_KEPT_CHUNKS = 200


def chunk_size(resampler: Resampler, n_rows: int, n_outcomes: int, is_batched: bool, is_kept: bool) -> int:
    """A batch's last digits depend on its size, so that must not depend on the workers. Nor must a kept chunk."""
    size = _CHUNK_CELLS // max(resampler.n_resamples, 4 * n_rows)
    if is_batched:
        return max(1, min(size, _BATCH_CELLS // n_rows))
    if is_kept:
        return max(1, min(size, n_outcomes // _KEPT_CHUNKS))
    n_workers = max(1, effective_n_jobs(resampler.n_jobs))
    return max(1, min(size, n_outcomes // (4 if n_workers == 1 and not resampler.verbose else 16 * n_workers)))


@dataclass(frozen=True, eq=False)
class Work:
    """All that is done with a chunk of outcomes."""

    fit: Fitter
    count: ReplicateCounter

    def __call__(self, outcomes: Outcomes) -> ChunkResult:
        return self.count(self.fit(outcomes))

    def run(self, outcomes: Outcomes, size: int, memory: Memory | None) -> ChunkResult:
        """For all the `outcomes`, in chunks of this `size`."""
        chunks = [outcomes[some] for some in slices(len(outcomes), size)]
        rows: list[Row] = []
        exceedances: list[Exceedances] = []
        with progress(len(outcomes), "outcome", self.count.resampler.verbose) as advance:
            for found, exceeded in self._finished(chunks, memory):
                rows += found
                exceedances += exceeded
                if len(exceedances) > _MAX_UNJOINED:
                    exceedances = [Exceedances.join(exceedances)]
                advance(len(found))
        return rows, exceedances

    def _finished(self, chunks: list[Outcomes], memory: Memory | None) -> Iterator[ChunkResult]:
        """First those that are remembered, then the others as they are done."""
        pending = []
        for number in range(len(chunks)):
            if stored := memory and memory.load(number):
                yield stored
            else:
                pending.append(number)
        done = spread(self, [chunks[number] for number in pending], self.count.resampler.n_jobs, "processes")
        for found, number in zip(done, pending, strict=True):
            if memory:
                memory.save(number, found)
            yield found
