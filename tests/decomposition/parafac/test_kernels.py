"""The compiled iteration against the NumPy one, on seeded random problems."""

import os
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_limits

from skmultiway import PARAFAC, PARAFAC2, show_versions
from skmultiway._data import Observed
from skmultiway._linalg.products import parafac_array
from skmultiway._optimize.iteration import Run, iterate
from skmultiway.datasets import make_chromatography, make_fluorescence
from skmultiway.decomposition._constraints.conditions import check_constraints
from skmultiway.decomposition._parafac import tuning
from skmultiway.decomposition._parafac.compressed import CompressedProblem
from skmultiway.decomposition._parafac.equations import Equations
from skmultiway.decomposition._parafac.schedule import ScheduledProblem
from skmultiway.decomposition._parafac.starts import random_starts

pytestmark = pytest.mark.usefixtures("kernels")


def random_problem(seed, tol=0.0):
    """Any order, pattern of weights, bounds and ridge; two in three are compressed."""
    rng = np.random.default_rng(seed)
    n_modes, size = rng.integers(2, 6), int(rng.integers(1, 5))
    shape = tuple(rng.integers(size + 3, [60, 28, 13, 9][n_modes - 2], n_modes).tolist())
    X = parafac_array([rng.uniform(size=(n, size)) ** 2 for n in shape])
    X += 0.3 * X.std() * rng.standard_normal(shape)
    some = [n if rng.uniform() < 0.6 else 1 for n in shape]
    weights = [
        None,
        np.full(shape, 2.5),
        np.broadcast_to(rng.uniform(size=shape[1:]) > 0.1, shape) * 1.0,
        np.broadcast_to(rng.choice([0.5, 1, 3], some), shape),
        rng.uniform(size=shape) * (rng.uniform(size=shape) > 0.1),
    ][seed % 5]
    bounds = {mode: "nonnegative" for mode in range(n_modes) if rng.uniform() < 0.5}
    equations = Equations(Observed.from_array(X, weights), ridge=rng.choice([0, 0.01]))
    conditions = check_constraints(bounds, shape, size, None)
    problem = ScheduledProblem(equations, conditions, size, tol, False, solver="als")
    if seed % 3:
        problem = CompressedProblem.of(problem).problem
    assert problem.is_compiled
    return problem, random_starts(problem, 1, rng)[0]


@pytest.mark.parametrize("seed", range(90))
def test_the_first_sweeps_agree(seed, kernels, monkeypatch):
    monkeypatch.setattr(tuning, "WORTH_COMPRESSING", 0)
    monkeypatch.setattr(tuning, "COMPRESSED_TOL", 0.0)
    problem, start = random_problem(seed)
    start = np.abs(start)  # a start near the data, so that no component begins at the bound
    compiled, reference = Run(start.copy()), Run(start.copy())
    problem.advance([compiled], 5, 5)  # the last three begin at an extrapolation
    monkeypatch.setattr(kernels, "compiled", None)
    iterate(problem, reference, 5)
    common = min(len(compiled.losses), len(reference.losses))
    assert common >= 3
    assert_allclose(compiled.losses[:common], reference.losses[:common], rtol=1e-6)
    ours, theirs = (
        parafac_array([f.T for f in problem.split(r.point)]) for r in (compiled, reference)
    )
    assert_allclose(ours, theirs, atol=1e-4 * np.abs(theirs).max())


@pytest.mark.parametrize("tol", [1e-2, 1e-4])
@pytest.mark.parametrize("seed", range(10))
def test_both_stop_at_the_same_sweep(seed, tol, kernels, monkeypatch):
    problem, start = random_problem(3 * seed, tol)
    compiled, reference = Run(np.abs(start)), Run(np.abs(start))
    problem.advance([compiled], 500, 500)
    monkeypatch.setattr(kernels, "compiled", None)
    iterate(problem, reference, 500)
    assert compiled.converged
    assert len(compiled.losses) == len(reference.losses) < 500


def test_the_number_of_threads_changes_nothing(monkeypatch):
    monkeypatch.setattr("skmultiway._optimize.compiled._WORTH_THREADS", 0)
    X, _ = make_fluorescence((20, 30, 20), 3, noise=0.2, scatter=True)
    losses = []
    for n_threads in (1, 4):
        with threadpool_limits(n_threads):
            losses.append(PARAFAC(3, constraints="nonnegative").fit(X).start_losses_)
    assert_allclose(*losses, rtol=1e-12)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_an_interrupt_stops_a_long_fit(monkeypatch):
    """The fit would take hours, and is interrupted once its sweeps have begun."""
    X = np.random.default_rng(0).uniform(size=(30, 30, 30))
    advance, before = ScheduledProblem.advance, set(threading.enumerate())

    def interrupting(*arguments):
        monkeypatch.setattr(ScheduledProblem, "advance", advance)
        timer.start()
        advance(*arguments)

    timer = threading.Timer(0.01, os.kill, (os.getpid(), signal.SIGINT))
    monkeypatch.setattr(ScheduledProblem, "advance", interrupting)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with threadpool_limits(2), pytest.raises(KeyboardInterrupt):
            PARAFAC(20, n_init=10_000, max_iter=10**6, tol=0).fit(X)
    finally:
        signal.signal(signal.SIGINT, handler)
    for thread in set(threading.enumerate()) - before:
        thread.join(60)
        assert not thread.is_alive()


def test_show_versions_says_which_is_in_use(capsys):
    show_versions()
    assert "kernels: compiled" in capsys.readouterr().out
    program = [sys.executable, "-c", "import skmultiway; skmultiway.show_versions()"]
    environment = {**os.environ, "SKMULTIWAY_NO_KERNELS": "1"}
    assert "kernels: NumPy" in subprocess.check_output(program, env=environment, text=True)


@pytest.mark.parametrize("Estimator", [PARAFAC, PARAFAC2])
def test_returning_to_python_after_each_sweep_changes_nothing(kernels, monkeypatch, Estimator):
    X = make_chromatography((8, 24, 10), 2)[0]
    expected = Estimator(2).fit(X)
    monkeypatch.setattr("skmultiway._optimize.compiled._WORK_PER_CALL", 1)
    np.testing.assert_array_equal(Estimator(2).fit(X).loss_curve_, expected.loss_curve_)
