"""A column of a long text file, which holds no object for each row and whose text is read only if it is needed."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from mixedtests.arrays import Floats, Ints

Coded = tuple[Ints, np.ndarray]  # each row's place among the distinct cells, and those in the order in which they come


@dataclass(frozen=True, eq=False)
class LazyColumn:
    """It has `numbers` if some cells are plain finite numbers, and all others usual spellings of missing."""

    read: Callable[[], Coded]
    numbers: Floats | None = None

    dtype = np.dtype(object)

    @cached_property
    def coded(self) -> Coded:
        """The cells as they are written."""
        return self.read()

    def __getitem__(self, rows: Any) -> "LazyColumn":
        numbers = None if self.numbers is None else self.numbers[rows]
        return LazyColumn(partial(self._of_rows, rows), None if numbers is None or np.isnan(numbers).all() else numbers)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        codes, cells = self.coded
        return cells[codes]

    def _of_rows(self, rows: Any) -> Coded:
        codes, used = pd.factorize(self.coded[0][rows])
        return codes, self.coded[1][used]
