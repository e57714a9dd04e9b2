"""One argument means one thing, in every public function and class."""

import inspect
from importlib import import_module

import pytest

import skmultiway
from skmultiway import PARAFAC, Tucker3
from skmultiway.model_selection import press_scorer, split_half
from skmultiway.plot import InfluenceDisplay
from skmultiway.rotation import rotate

MODULES = [import_module(f"skmultiway.{name}") for name in skmultiway._SUBPACKAGES]
PUBLIC = {
    name: getattr(module, name)
    for module in (skmultiway, skmultiway.decomposition, *MODULES)
    for name in module.__all__
}
DEFAULTS = {
    "ax": None,
    "cell_weight": None,
    "confidence": 0.95,
    "memory_limit": 2e9,
    "n_jobs": None,
    "sample_shape": None,
    "verbose": False,
}


def signatures():
    for name, public in PUBLIC.items():
        yield name, inspect.signature(public).parameters
        for key, member in inspect.getmembers(public, inspect.isroutine):
            if key[0] != "_" and (member.__module__ or "").startswith("skmultiway"):
                yield f"{name}.{key}", inspect.signature(member).parameters


def test_arguments_agree():
    for name, parameters in signatures():
        for key in DEFAULTS.keys() & parameters.keys():
            assert parameters[key].default in (DEFAULTS[key], inspect.Parameter.empty), (name, key)
        assert ("n_jobs" in parameters) == ("verbose" in parameters), name
        assert "level" not in parameters, f"{name}: a level is an index along a mode"


def test_no_pickle_would_name_a_private_module():
    assert [name for name, public in PUBLIC.items() if "._" in public.__module__] == []


def test_every_search_over_starts_has_the_same_limit(low_rank):
    for call in (PARAFAC(n_init=10_001).fit, Tucker3(n_init=10_001).fit):
        with pytest.raises(ValueError, match="from 1 to 10000"):
            call(low_rank)
    with pytest.raises(ValueError, match="from 1 to 10000"):
        rotate(Tucker3().fit(low_rank), n_init=10_001)


@pytest.mark.parametrize("function", [press_scorer, InfluenceDisplay.from_estimator])
def test_what_advises_to_raise_memory_limit_takes_it(low_rank, function):
    with pytest.raises(ValueError, match=r"memory_limit \(1 kB\)"):
        function(PARAFAC(n_init=1).fit(low_rank), low_rank, memory_limit=1000)


def test_split_half_shows_its_progress(low_rank, capsys):
    split_half(PARAFAC(n_init=1), low_rank, verbose=True)
    assert "2/2" in capsys.readouterr().err
