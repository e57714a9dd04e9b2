"""The arrays and models of the speed benchmark."""

import json
import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from tensorly.datasets import load_indian_pines, load_kinetic

from skmultiway.datasets import make_fluorescence, make_parafac

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Case:
    name: str
    load: Callable[[], Array]
    n_components: int | tuple[int, ...]
    model: str = "PARAFAC"
    nonnegative: bool = False

    def published_sse(self) -> float:
        """Return the best sum of squares on record for this model; inf if there is none."""
        folder = os.environ.get("SKMULTIWAY_TEST_DATA")
        rows = json.loads(Path(folder, "data", "best_fits.json").read_text()) if folder else []
        key = (self.name.split()[0], self.model, self.n_components, self.nonnegative)
        for row in rows:
            if (
                row["data"],
                row["model"],
                row["n_components"],
                bool(row.get("constraints")),
            ) == key:
                return row["sse"]
        return np.inf


def load_real(name: str) -> Array:
    """Load a real array; ``FileNotFoundError`` if SKMULTIWAY_TEST_DATA does not lead to it."""
    if name == "kinetic":
        kinetic = load_kinetic()
        X = np.where(kinetic.missing_values_position, np.nan, kinetic.tensor)
    elif name == "pines":
        X = load_indian_pines().tensor
    elif folder := os.environ.get("SKMULTIWAY_TEST_DATA"):
        X = np.load(Path(folder, "data", f"{name}.npz"))["X"]
    else:
        raise FileNotFoundError("SKMULTIWAY_TEST_DATA is unset")
    return np.ascontiguousarray(X, dtype=np.float64)


CASES = [
    Case("amino 3", partial(load_real, "amino"), 3),
    Case("dorrit 4", partial(load_real, "dorrit"), 4),
    Case("dorrit 4 non-negative", partial(load_real, "dorrit"), 4, nonnegative=True),
    Case("sugar 4", partial(load_real, "sugar"), 4),
    Case("kinetic 3", partial(load_real, "kinetic"), 3),
    Case(
        "collinear 50^3 5", lambda: make_parafac((50,) * 3, 5, collinearity=0.9, noise=0.01)[0], 5
    ),
    Case("large 250^3 10", lambda: make_parafac((250,) * 3, 10)[0], 10),
    Case(
        "spectra 6 non-negative",
        lambda: make_fluorescence((200, 100, 40), 6, scatter=True)[0],
        6,
        nonnegative=True,
    ),
    Case("pines Tucker3 (20, 20, 10)", partial(load_real, "pines"), (20, 20, 10), "Tucker3"),
    Case("pines Tucker2 (20, 10)", partial(load_real, "pines"), (20, 10), "Tucker2"),
]
