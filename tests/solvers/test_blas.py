import subprocess
import sys

import pytest

# SciPy's own BLAS is loaded only after the limit has first been used, as in a fit with --psd.
SCRIPT = """
import hashlib, sys
import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits
from cocadask.solvers.blas import one_blas_thread

with one_blas_thread():
    assert "scipy.linalg" not in sys.modules
from cocadask.solvers.dense.psd import nearest_psd

rng = np.random.default_rng(0)
matrix = 2 * np.sin(np.pi / 6 * np.corrcoef(rng.normal(size=(150, 30))))
for threads in (1, 2):
    with threadpool_limits(threads):
        print(hashlib.sha256(nearest_psd(matrix).matrix.tobytes()).hexdigest())
        assert {library["num_threads"] for library in threadpool_info()} == {threads}
"""


@pytest.mark.slow
def test_the_projection_has_the_same_bits_with_any_blas_threads():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    one, two = done.stdout.split()
    assert one == two
