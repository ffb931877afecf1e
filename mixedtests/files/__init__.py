"""Files as people save them become frames."""

from mixedtests.files.sheet import Header
from mixedtests.files.table import read_table

__all__ = ["Header", "read_table"]
