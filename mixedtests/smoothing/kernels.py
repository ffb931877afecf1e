"""Kernels, up to a constant factor, which cancels in every local fit."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from mixedtests.arrays import Floats

_EDGE = 1e-9  # a point one bandwidth away must not fall in or out of the window by rounding


@dataclass(frozen=True)
class Kernel:
    """`weigh(u)` is zero beyond `reach`. A fit varies smoothly over a stretch of length `cell`.

    `order` nodes carry a cell. If the kernel `is_smooth`, they can stand for the data in it as well as for the fit.
    Otherwise it is a polynomial of this `degree` on either side of zero, or on both at once if that is even.
    """

    weigh: Callable[[Floats], Floats]
    reach: float = 1.0
    cell: float = 1 / 3
    order: int = 6
    is_smooth: bool = False
    degree: int = 0


def _bump(inner: int, outer: int, u: Floats) -> Floats:
    weights = 1 - (u * u if inner == 2 else np.abs(u) ** inner)
    weights *= weights > _EDGE
    return weights if outer == 1 else weights**outer


def _uniform(u: Floats) -> Floats:
    return (np.abs(u) <= 1 + _EDGE).astype(float)


def _gaussian(u: Floats) -> Floats:
    squares = u * u
    return np.exp(-0.5 * np.minimum(squares, 64)) * (squares < 64)


KERNELS = {
    "epanechnikov": Kernel(partial(_bump, 2, 1), degree=2),
    "biweight": Kernel(partial(_bump, 2, 2), degree=4),
    "triweight": Kernel(partial(_bump, 2, 3), degree=6),
    "tricube": Kernel(partial(_bump, 3, 3), degree=9),
    "triangular": Kernel(partial(_bump, 1, 1), degree=1),
    "uniform": Kernel(_uniform, 1 + _EDGE),
    "gaussian": Kernel(_gaussian, 8.0, 1.0, 9, True),
}
