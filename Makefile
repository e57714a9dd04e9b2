# Each target sets up its own virtual environment on first use, and rebuilds changed kernels.
PYTHON ?= python3
BUILD_INPUTS = pyproject.toml setup.py $(wildcard $(addprefix skmultiway/_linalg/kernels/*.,pyx pxi h))
KERNEL_TESTS = tests/linalg tests/decomposition/parafac/test_kernels.py

.PHONY: demo test test-all test-bounds lint docs readme-figure benchmark

.venv-demo/ready: EXTRAS = [examples]
.venv/ready: EXTRAS = [dev]
.venv-benchmark/ready: EXTRAS = [benchmarks]

%/ready: $(BUILD_INPUTS)
	$(PYTHON) -m venv $*
	rm -f skmultiway/_linalg/kernels/_compiled.*.so
	$*/bin/python -m pip install --quiet --editable ".$(EXTRAS)"
	touch $@

# Writes report.html. Add FILE=spectra.npz, or a folder of exports, for your own data.
demo: .venv-demo/ready
	.venv-demo/bin/python examples/quickstart.py $(if $(FILE),"$(FILE)")

# Compiled once, the package loads sooner in each process that the tests start.
test-all: SELECTION = -m "slow or not slow"
test test-all: .venv/ready
	.venv/bin/python -m compileall -q skmultiway
	OPENBLAS_NUM_THREADS=1 .venv/bin/python -m pytest --numprocesses 2 --dist worksteal $(SELECTION)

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

# Runs the code of every guide and example. The site starts at docs/_build/index.html.
docs: .venv/ready
	OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 \
		.venv/bin/sphinx-build --quiet --fail-on-warning --jobs 2 --builder html docs docs/_build

# The picture of the README is the first figure of examples/components.py.
readme-figure: docs
	cp docs/gallery/images/sphx_glr_components_001.png docs/images/components.png

benchmark: .venv-benchmark/ready
	.venv-benchmark/bin/python benchmarks/speed.py
	.venv-benchmark/bin/python benchmarks/scaling.py
