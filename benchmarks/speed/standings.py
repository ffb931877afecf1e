"""Every time that was taken beside a peer's, from which the page opens with the fastest peer for each job."""

from typing import NamedTuple

from benchmarks import pages
from benchmarks.thresholds import at_least


class Standing(NamedTuple):
    """The seconds on either side. A yardstick is no other way to do the job."""

    job: str
    peer: str
    ours: float
    theirs: float
    is_yardstick: bool

    @property
    def ratio(self) -> float:
        """Above 1 in our favour."""
        return self.theirs / self.ours

    @property
    def row(self) -> list[str]:
        """As the page has it."""
        times = f"{self.ratio:,.0f}×" if self.ratio >= 9.95 else f"{self.ratio:.2g}×"
        return [self.job, self.peer, duration(self.ours), duration(self.theirs), times]


_standings: list[Standing] = []


def duration(seconds: float) -> str:
    """In the unit that suits it."""
    unit, size = next(pair for pair in [("s", 1), ("ms", 1e-3), ("µs", 0)] if seconds >= 0.9995 * pair[1])
    return f"{seconds / (size or 1e-6):.3g} {unit}"


def record(job: str, peer: str, ours: float, theirs: float, least: float = 0, *, is_yardstick: bool = False) -> None:
    """The peer's seconds must be `least` times ours."""
    _standings.append(found := Standing(job, peer, ours, theirs, is_yardstick))
    at_least(f"{job}, beside {peer}", found.ratio, least)
    print(" | ".join(found.row), flush=True)


def tables() -> dict[str, str]:
    """The fastest peer for each job, from our worst ratio to our best, and then all the others."""
    fastest: dict[str, Standing] = {}
    for each in sorted(_standings, key=lambda each: each.ratio):
        if not each.is_yardstick:
            fastest.setdefault(each.job, each)
    others = [each for each in _standings if each not in fastest.values()]
    return {
        name: pages.table(["Work", peer, "Ours", "Theirs", "Ratio"], [each.row for each in rows])
        for name, peer, rows in [("fastest", "Fastest peer", fastest.values()), ("others", "Beside", others)]
    }
