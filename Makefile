# Each target but gpu-check first makes the virtual environment that it needs.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST ?= build/lowest

.PHONY: demo test test-quick test-lowest lint docs gpu-check

demo: $(VENV)/.installed
	$(BIN)/glmimaging demo --out out/demo --force

# One thread to a worker: the workers already fill the cores.
test: $(VENV)/.installed-dev
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --dist worksteal

# Two minutes on two cores, once the kernels are compiled. It leaves out the long statistical tests.
QUICK := _base image io operators factors noise system diagnostics results priors instruments \
	posterior network observation workflow test_model.py test_plan.py test_public_interface.py correctness/test_gaussian.py \
	$(patsubst %,problems/test_%.py,dense_posteriors errors forward_models options recorded) \
	$(patsubst %,report/test_%.py,content plot summary) \
	$(patsubst %,cli/test_%.py,batch files problems run_file same_files verdict)
test-quick: $(VENV)/.installed-dev
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --dist worksteal \
		-m "not triton" $(addprefix tests/,$(QUICK))

# Files and a smoke test, with the lowest versions of all that users install. Needs Python 3.11 or 3.12.
test-lowest: export NUMBA_CACHE_DIR = $(LOWEST)/kernels
test-lowest: $(LOWEST)/.installed
	$(LOWEST)/bin/glmimaging doctor
	$(LOWEST)/bin/glmimaging demo --out $(LOWEST)/demo --force
	$(LOWEST)/bin/pytest -m "not triton" tests/io tests/image tests/test_own_classes.py \
		tests/operators/test_mri_transforms.py tests/instruments/test_microscope.py \
		tests/chains/test_workers.py \
		tests/test_sampling.py::test_export_to_arviz_keeps_the_chains_apart \
		tests/chains/test_checkpoint_format.py \
		tests/correctness/test_pixel_updates.py::test_every_problem_on_every_backend

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.installed-dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

# It installs nothing, so that it runs with the machine's own PyTorch and with no network.
gpu-check:
	$(or $(wildcard $(BIN)/python),$(PYTHON)) -m benchmarks.gpu_check $(FLAGS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ $(VENV)/.installed

$(LOWEST)/.installed: pyproject.toml
	$(PYTHON) -m venv $(LOWEST)
	sed -n '/^dependencies/,/^dev = /p' pyproject.toml | grep -o '"[^"]*>=[^";,]*' \
		| sed 's/"//; s/\[.*\]//; s/>=/==/' > $(LOWEST)/versions.txt
	$(LOWEST)/bin/python -m pip install --quiet --no-compile -c $(LOWEST)/versions.txt \
		--editable '.[all]' hypothesis pytest xarray
	touch $@
