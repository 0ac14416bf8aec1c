# Each command builds its own virtual environment on first use.
PYTHON ?= python3
PYTEST = pytest -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo test quick oldest newest lint docs pictures bench defaults accuracy readings thermal binary chip training fits minima matrix_product staircase snapshots hardware reproduce ecosystem cells errors runs particles machines lattices metts real_time

demo: .venv-demo/ready
	.venv-demo/bin/python demos/learn_patterns.py $(if $(CSV),"$(CSV)") $(ARGS)

lint: .venv-test/ready
	.venv-test/bin/ruff check .
	.venv-test/bin/ruff format --check .
	.venv-test/bin/mypy

test: lint
	OMP_NUM_THREADS=1 .venv-test/bin/$(PYTEST) $(ARGS)

quick: lint
	OMP_NUM_THREADS=1 .venv-test/bin/$(PYTEST) -m "not slow" $(ARGS)

# The template on every device, framework, differentiation method and transform.
cells: .venv-test/ready
	VARQBM_ALL_CELLS=1 OMP_NUM_THREADS=1 .venv-test/bin/$(PYTEST) tests/test_template_everywhere.py $(ARGS)

# The quick tests on the lowest versions that setup.cfg allows.
oldest: .venv-oldest/ready
	OMP_NUM_THREADS=1 .venv-oldest/bin/$(PYTEST) -m "not slow" $(ARGS)

# The quick tests on the newest PennyLane pre-release and the newest JAX that install.
newest: .venv-newest/ready
	.venv-newest/bin/python -m pip install --quiet --no-warn-conflicts --upgrade jax jaxlib optax
	.venv-newest/bin/python -m pip install --quiet --no-warn-conflicts --upgrade --pre --no-deps pennylane pennylane-lightning
	OMP_NUM_THREADS=1 .venv-newest/bin/$(PYTEST) -m "not slow" $(ARGS)

bench: .venv-bench/ready
	.venv-bench/bin/python -m benchmarks.speed $(ARGS)

defaults accuracy readings thermal binary chip training fits minima matrix_product staircase snapshots hardware ecosystem errors runs particles machines lattices metts real_time: .venv-bench/ready
	.venv-bench/bin/python -m benchmarks.$@ $(ARGS)

reproduce: .venv-demo/ready
	.venv-demo/bin/python -m benchmarks.reproduce $(if $(CARDS),$(foreach part,train test,"$(CARDS)/card_$(part).csv"))

docs: .venv-docs/ready
	.venv-docs/bin/sphinx-build --fail-on-warning --quiet docs docs/_build
	@echo "Open docs/_build/index.html"

# Draws the README's pictures anew, from its own examples.
pictures: .venv-docs/ready
	.venv-docs/bin/python docs/_ext/examples.py

.venv-demo/ready: EXTRA = demo
.venv-test/ready .venv-oldest/ready .venv-newest/ready: EXTRA = test
.venv-oldest/ready: PINS = $$(sed -n '/^install_requires/,/^$$/s/^ *\([a-z-]*\)>=\([0-9.]*\).*/\1==\2/p' setup.cfg)
# Braket pins an old cloudpickle for its hybrid jobs, which no test uses. joblib and dask need a new one.
.venv-test/ready .venv-newest/ready: AFTERWARDS = for needed in 'amazon-braket-pennylane-plugin==1.36.1' 'cloudpickle>=3'; do \
	$(@D)/bin/python -m pip install --quiet --no-warn-conflicts "$$needed" || exit; done
.venv-docs/ready: EXTRA = docs
.venv-bench/ready: EXTRA = bench
.venv-%/ready: setup.cfg
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/python -m pip install --quiet --editable ".[$(EXTRA)]" $(PINS)
	$(AFTERWARDS)
	touch $@
