"""The sizes beyond which work is refused, or done in batches, rather than left to exhaust the machine."""

MAX_FILE_BYTES = 1024**3
MAX_RESAMPLES = 10_000_000
MAX_REPEATED_ROWS = 2_000_000
MAX_FIXED_COLUMNS = 1_000
MAX_RANDOM_COLUMNS = 12
MAX_RANDOM_IN_ALL = 30
MAX_CROSSED_EFFECTS = 10_000
MAX_JOINING_EFFECTS = 1_000
MAX_UNSTRUCTURED_VISITS = 30
MAX_STRUCTURED_VISITS = 100
MAX_ARMA_ORDER = 24
MAX_ERROR_PARAMETERS = 1_000
MAX_GRADES = 101
MAX_SPLIT_EFFECTS = 200
MAX_ARMS = 20
MAX_PERIODS = 1_000
MAX_MATRIX_CELLS = 200_000_000
MAX_PAIRS = 500_000_000
MAX_DENSE_ORDER = 5_000
BATCH_CELLS = 2**21


def check_limit(size: int, limit: int, what: str, remedy: str) -> None:
    """Refuse `size` of `what` if it is above `limit`."""
    if size > limit:
        raise ValueError(f"{size:,} {what} is above the limit of {limit:,}. {remedy}")


def check_width(width: int, n_rows: int, parameter: str) -> None:
    """Refuse a design that is too large to build."""
    remedy = "Drop terms, and check that no identifier or number is being read as a category."
    check_limit(width, MAX_FIXED_COLUMNS, f"design columns in {parameter}", remedy)
    check_limit(width * n_rows, MAX_MATRIX_CELLS, f"design cells in {parameter}", remedy)


def batches(n_items: int, cells: int) -> list[slice]:
    """Slices of the items, each of which takes so many `cells` of memory."""
    return slices(n_items, BATCH_CELLS // max(cells, 1))


def slices(n_items: int, size: int) -> list[slice]:
    """Successive slices of `size` items, or of one at least. The last may be shorter."""
    size = max(size, 1)
    return [slice(start, min(start + size, n_items)) for start in range(0, n_items, size)]
