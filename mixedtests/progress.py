"""Progress bars."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def progress(total: int | None, unit: str, verbose: bool) -> Iterator[Callable[[int], Any]]:
    """A function that advances a progress bar, which is shown only if `verbose`."""
    if not verbose:
        yield lambda _: None
        return
    from tqdm.auto import tqdm

    with tqdm(total=total, unit=unit) as bar:
        yield bar.update
