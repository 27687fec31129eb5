PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow lint api circuits lowest

demo: .venv/.run
	$(BIN)/qmr-qsim run examples/central_spin.toml

test: .venv/.dev
	$(BIN)/pytest -q -n 2 -m "not slow"

test-slow: .venv/.dev
	$(BIN)/pytest -q -n 2 -m slow

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

api: .venv/.dev
	$(BIN)/python docs/make_api.py

circuits: .venv/.run
	$(BIN)/qmr-qsim compile examples/central_spin.toml --times 0.4,1 --out circuits/central_spin
	$(BIN)/qmr-qsim compile examples/noiseless_code.toml --times 1 --dynamic --max-qubits 3 --out circuits/noiseless_code
	$(BIN)/qmr-qsim compile examples/xxz_chain.toml --times 0.5 --no-reduce --out circuits/xxz_chain

.venv/.run: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q -e .
	touch $@

.venv/.dev: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q -e '.[dev]'
	touch $@ .venv/.run

lowest:
	rm -rf .venv-lowest
	$(PYTHON) -m venv .venv-lowest
	.venv-lowest/bin/pip install -q -e '.[dev]' $$(sed -n 's/.*"\([a-z][a-z-]*\)\(\[[a-z]*\]\)*>=\([0-9.]*\)".*/\1==\3/p' pyproject.toml | grep -v hatchling)
	.venv-lowest/bin/pytest -q -n 2
