"""Requests that could never finish are refused at once, with a cheaper way."""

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
        (lambda: PARAFAC(400).fit(np.ones((30, 30, 30)), cell_weight=2), "n_init=1"),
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


def test_a_cap_on_the_process_counts(monkeypatch):
    resource = pytest.importorskip("resource")
    model = PARAFAC(1, n_init=1).fit(np.ones((2, 100, 100)))
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (2 * 10**8, -1))
    with pytest.raises(
        ValueError, match=r"320 MB, and this process can have 200 MB.*a few samples"
    ):
        model.inverse_transform(np.ones((4000, 1)))
