import pytest
from sklearn.pipeline import make_pipeline

from skmultiway import plot
from skmultiway.inspection import influence


@pytest.fixture(scope="module")
def result(parafac, spectra):
    return influence(parafac, spectra)


@pytest.mark.parametrize("name", [name for name in plot.__all__ if name.endswith("Display")])
def test_a_constructor_names_the_method_for_a_model_or_a_result(name, parafac, result):
    display = getattr(plot, name)
    method = "from_estimator" if hasattr(display, "from_estimator") else "from_result"
    for given in (parafac, make_pipeline(parafac), result):
        with pytest.raises(ValueError, match=f"Use {name}.{method}"):
            display(given)
