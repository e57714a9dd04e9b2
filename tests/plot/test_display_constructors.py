import pytest
from sklearn.pipeline import make_pipeline

from skmultiway import PARAFAC, plot
from skmultiway.inspection import influence


@pytest.mark.parametrize("name", [name for name in plot.__all__ if name.endswith("Display")])
def test_a_constructor_names_the_method_for_a_model_or_a_result(name, low_rank):
    display, model = getattr(plot, name), PARAFAC(1).fit(low_rank)
    method = "from_estimator" if hasattr(display, "from_estimator") else "from_result"
    for given in (model, make_pipeline(model), influence(model, low_rank)):
        with pytest.raises(ValueError, match=f"Use {name}.{method}"):
            display(given)
