"""Requests that could never finish are refused at once, with a cheaper way."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from scipy import sparse

from skmultiway import PARAFAC, Cells, DTLDInitializer, as_cells
from skmultiway.preprocessing import MultiwayScaler

HUGE = (10**7, 1000, 1000)


@pytest.mark.parametrize(
    ("request_", "cheaper"),
    [
        (lambda: PARAFAC(1500).fit(np.ones((60, 60, 60))), "fewer components, or Tucker3"),
        (lambda: MultiwayScaler().fit(np.broadcast_to(1.0, HUGE)), "subset of the samples"),
        (lambda: as_cells(np.broadcast_to(1.0, HUGE)), "subset of the samples"),
        (lambda: DTLDInitializer().fit(np.broadcast_to(1.0, HUGE)), "subset of the samples"),
        (lambda: PARAFAC().fit([np.broadcast_to(1.0, HUGE)] * 2), "memmap or Dask"),
        (lambda: PARAFAC().fit([sparse.coo_array((10**7, 10**7))] * 2), "fewer levels"),
        (lambda: PARAFAC().fit(Cells(np.ones(2), np.arange(2), HUGE)), "fewer levels"),
    ],
)
def test_refusal_comes_before_any_large_allocation(request_, cheaper):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=cheaper):
            request_()
        assert tracemalloc.get_traced_memory()[1] < 1e7
    finally:
        tracemalloc.stop()


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce the cap")
def test_a_cap_on_the_process_counts():
    script = """
import resource, numpy as np, skmultiway
model = skmultiway.PARAFAC(1, n_init=1).fit(np.ones((2, 100, 100)))
resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, resource.getrlimit(resource.RLIMIT_AS)[1]))
model.inverse_transform(np.ones((40_000, 1)))
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "3.2 GB, and this process can have 2 GB" in result.stderr
