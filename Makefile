# Each target sets up its own virtual environment on first use.
PYTHON ?= python3

.PHONY: demo test lint docs benchmark

.venv-demo/ready: EXTRAS =
.venv/ready: EXTRAS = [dev]
.venv-benchmark/ready: EXTRAS = [benchmarks]

%/ready: pyproject.toml
	$(PYTHON) -m venv $*
	$*/bin/python -m pip install --quiet --editable ".$(EXTRAS)"
	touch $@

# make demo FILE=spectra.npz runs on your own array.
demo: .venv-demo/ready
	.venv-demo/bin/python examples/quickstart.py $(if $(FILE),"$(FILE)")

test: .venv/ready
	OPENBLAS_NUM_THREADS=1 .venv/bin/python -m pytest --numprocesses 2 --dist loadfile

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
