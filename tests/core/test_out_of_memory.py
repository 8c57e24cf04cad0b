import subprocess
import sys

import pytest

SHORT_OF_MEMORY = """
import os, resource, numpy as np
from mccli import ext
points = np.random.default_rng(0).random((100_000, 3), np.float32)
for megabytes in range(0, 64, 3):
    if not os.fork():
        ext.set_threads(3)
        used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + (megabytes << 20),) * 2)
        try:
            ext.poisson_disk(points, 0.02)
        except MemoryError:
            os._exit(7)
        os._exit(0)
    print(os.waitstatus_to_exitcode(os.wait()[1]), flush=True)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="limits the address space")
def test_the_core_raises_an_error_wherever_memory_runs_out():
    ends = subprocess.run([sys.executable, "-c", SHORT_OF_MEMORY], capture_output=True, text=True)
    assert set(ends.stdout.split()) == {"0", "7"}, ends.stderr
