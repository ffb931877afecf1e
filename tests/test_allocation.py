"""The C library's thresholds are touched only in a process that began with a low one."""

import os
import platform
import subprocess
import sys

import pytest

PROGRAM = """
import os
from mixedtests import allocation
allocation._set_thresholds = lambda trim, mmap: print(trim)
os.environ["MALLOC_TRIM_THRESHOLD_"] = "65536"
with allocation.keeping_freed_memory():
    pass
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="needs glibc")
@pytest.mark.parametrize(("at_start", "last"), [({}, []), ({"MALLOC_TRIM_THRESHOLD_": "4096"}, ["4096"])])
def test_a_threshold_that_was_set_for_the_workers_is_not_given_to_their_parent(at_start, last):
    env = {name: value for name, value in os.environ.items() if not name.startswith("MALLOC_")} | at_start
    done = subprocess.run([sys.executable, "-c", PROGRAM], env=env, capture_output=True, text=True, check=True)
    assert done.stdout.split()[-1:] == last
