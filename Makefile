# Each target sets up its own virtual environment on first use, and rebuilds changed kernels.
PYTHON ?= python3
BUILD_INPUTS = pyproject.toml setup.py $(wildcard $(addprefix skmultiway/_linalg/kernels/*.,pyx pxi h))
KERNEL_TESTS = tests/linalg tests/decomposition/parafac/test_kernels.py

.PHONY: demo test test-bounds lint docs benchmark

.venv-demo/ready: EXTRAS =
.venv/ready: EXTRAS = [dev]
.venv-benchmark/ready: EXTRAS = [benchmarks]

%/ready: $(BUILD_INPUTS)
	$(PYTHON) -m venv $*
	rm -f skmultiway/_linalg/kernels/_compiled.*.so
	$*/bin/python -m pip install --quiet --editable ".$(EXTRAS)"
	touch $@

# make demo FILE=spectra.npz runs on your own array.
demo: .venv-demo/ready
	.venv-demo/bin/python examples/quickstart.py $(if $(FILE),"$(FILE)")

test: .venv/ready
	OPENBLAS_NUM_THREADS=1 .venv/bin/python -m pytest --numprocesses 2 --dist loadfile

# The tests of the kernels, on a separate build that checks every index.
test-bounds: .venv/ready
	SKMULTIWAY_BOUNDS_CHECKS=1 SKMULTIWAY_REQUIRE_KERNELS=1 .venv/bin/python setup.py --quiet \
		build --build-lib build/checked/lib --build-temp build/checked/temp
	PYTHONPATH=build/checked/lib SKMULTIWAY_REQUIRE_KERNELS=1 .venv/bin/pytest $(KERNEL_TESTS)

lint: .venv/ready
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports

docs: .venv/ready
	.venv/bin/sphinx-build --quiet --fail-on-warning --builder html docs docs/_build

benchmark: .venv-benchmark/ready
	.venv-benchmark/bin/python benchmarks/speed.py
	.venv-benchmark/bin/python benchmarks/scaling.py
