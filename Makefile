PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed

# Other libraries get an environment of their own, since RLlib and gymnax pin an older Gymnasium.
LIBRARIES ?= .venv-libraries

.PHONY: install train test lint benchmark libraries

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -c constraints.txt -e ".[dev,jax,tune,pettingzoo,examples]"
	touch $@

train: install
	$(BIN)/python train.py --env sir-stringency

test: install
	$(BIN)/python -m pytest -n 2

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: install
	$(BIN)/python benchmarks/speed.py

$(LIBRARIES)/installed: pyproject.toml constraints.txt examples/requirements.txt
	test -x $(LIBRARIES)/bin/python || $(PYTHON) -m venv $(LIBRARIES)
	grep -v '^gymnasium==' constraints.txt > $(LIBRARIES)/constraints.txt
	$(LIBRARIES)/bin/python -m pip install --quiet -c $(LIBRARIES)/constraints.txt \
		-r examples/requirements.txt -e . pytest hypothesis
	touch $@

libraries: $(LIBRARIES)/installed
	$(LIBRARIES)/bin/python -m pytest tests/use/test_examples.py tests/jax/test_gymnax.py \
		-k "torchrl or minari or rllib or rejax or covasim or gymnax"
