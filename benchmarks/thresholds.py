"""What a benchmark has to reach. It runs to its end, lists its misses, and then exits with an error."""

import sys

_misses: list[str] = []


def at_least(what: str, value: float, least: float) -> float:
    """`value`, which is a miss if it is below `least`."""
    if not round(value, 6) >= least:
        _misses.append(f"{what}: {value:.4g}, and should be at least {least:.4g}")
    return value


def at_most(what: str, value: float, most: float) -> float:
    """`value`, which is a miss if it is above `most`."""
    if not round(value, 6) <= most:
        _misses.append(f"{what}: {value:.4g}, and should be at most {most:.4g}")
    return value


def exit_on_a_miss() -> None:
    """With the list of them as the message."""
    if _misses:
        sys.exit("\n".join(["Missed:", *dict.fromkeys(_misses)]))
