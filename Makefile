PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# The tests start Python often and compile much, so they keep bytecode, and glibc keeps freed memory.
PYTEST = PYTHONDONTWRITEBYTECODE= MALLOC_TOP_PAD_=33554432 MALLOC_MMAP_THRESHOLD_=33554432 \
	$(BIN)/pytest -n 2

.PHONY: demo test test-slow test-long test-gpu lint docs pictures notebooks benchmark

demo: $(VENV)/.product
	$(BIN)/eccc-jax network --ecb USD GBP JPY CAD AUD SEK NOK PLN --start 2008-08-15 --end 2013-12-31 --seed 0
	$(BIN)/eccc-jax causality --ecb GBP USD --start 2008-08-15 --end 2013-12-31 --seed 0

test: $(VENV)/.dev
	$(PYTEST) --dist loadfile -m "not slow and not long and not gpu" $(TESTS)

test-slow: $(VENV)/.dev
	$(PYTEST) --dist worksteal -m "slow and not long"

test-long: $(VENV)/.dev
	$(PYTEST) --dist worksteal -m long

# XLA's GPU compiler needs no card. It cannot run on one either, so only its own tests see it.
# The other tests' workers share one card, of which each would otherwise reserve three quarters.
test-gpu: JAXLIB = $(shell $(BIN)/python -c "import jaxlib; print(jaxlib.__version__)")
test-gpu: CUDA = $(CURDIR)/build/cuda-$(JAXLIB)-$(notdir $(VENV))
test-gpu: $(VENV)/.dev
	-test -d "$(CUDA)" || $(BIN)/python -m pip install --quiet --no-deps --target "$(CUDA)" \
		jax-cuda13-pjrt==$(JAXLIB) jax-cuda13-plugin==$(JAXLIB) \
		"nvidia-cuda-nvcc==13.*" "nvidia-nvvm==13.*"
	PYTHONPATH="$(CUDA)$${PYTHONPATH:+:$$PYTHONPATH}" PATH="$(CUDA)/nvidia/cu13/bin:$$PATH" \
		XLA_FLAGS="--xla_gpu_cuda_data_dir='$(CUDA)/nvidia/cu13'" \
		JAX_PLATFORMS=cpu JAX_SKIP_CUDA_CONSTRAINTS_CHECK=1 \
		$(PYTEST) --dist worksteal -rsfE tests/runtime/test_h100.py
	XLA_PYTHON_CLIENT_PREALLOCATE=false $(PYTEST) --dist worksteal -m gpu \
		--ignore tests/runtime/test_h100.py

lint: $(VENV)/.dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

docs: $(VENV)/.docs
	rm -rf build/site
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs . build/site
	@echo "Open build/site/index.html"

pictures: $(VENV)/.dev
	$(BIN)/python docs/pictures/draw.py README.md docs/tutorial.md docs/plots.md

notebooks: $(VENV)/.dev
	$(BIN)/python notebooks/refresh.py

# frds needs NumPy below 2, so each rival has an environment of its own. Python 3.13 must build it.
benchmark: $(VENV)/.product $(VENV)-multigarch/.rival $(VENV)-frds/.rival
	MULTIGARCH_PYTHON=$(abspath $(VENV))-multigarch/bin/python \
	FRDS_PYTHON=$(abspath $(VENV))-frds/bin/python $(BIN)/python -m benchmarks $(ARGS)

$(VENV)/.product: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.dev: $(VENV)/.product
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

$(VENV)/.docs: $(VENV)/.product
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	touch $@

$(VENV)-%/.rival:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet $* $(if $(filter frds,$*),"numpy<2",multiarch)
	touch $@
