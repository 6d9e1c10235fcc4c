# Needs only Python 3.11+ and make. Everything else goes into .tools/ and .venv/.
PYTHON ?= python3
UV := .tools/bin/uv
BIN := .venv/bin
PACKAGES := .venv/.packages
INSTALLED := .venv/.installed

.PHONY: demo serve check test test-long lint lock install openapi chaos bench

demo: $(INSTALLED)
	UNDRIFT_LOG_LEVEL=warning $(BIN)/undrift run examples/nile-stream.json examples/nile.csv \
		--forecast 10 --report nile-report.html
	UNDRIFT_LOG_LEVEL=warning $(BIN)/python examples/demo.py

serve: $(INSTALLED)
	$(BIN)/undrift serve

# The quick tier: the engine and the file formats, without what needs a server or takes seconds.
check: lint $(INSTALLED)
	$(BIN)/pytest -q -n 2 -m "not slow" tests/da_engine tests/service/formats

test: $(INSTALLED)
	$(BIN)/pytest -n 3 --dist worksteal -m "not long"

test-long: $(INSTALLED)
	$(BIN)/pytest -n 2 -m long

lint: $(PACKAGES)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

openapi: $(INSTALLED)
	$(BIN)/undrift openapi > openapi.json.new
	mv openapi.json.new openapi.json

SEEDS ?= 1
chaos: $(INSTALLED)
	$(BIN)/python -m tests.chaos --seeds $(SEEDS)

CASES ?=
bench: $(INSTALLED) .peers/.installed
	$(BIN)/python -m benchmarks.peers $(CASES)

.peers/.installed: benchmarks/peers/requirements.txt | $(UV)
	test -d .peers || $(UV) venv -q --python .tools/bin/python .peers
	$(UV) pip install -q --python .peers/bin/python -r $<
	touch $@

lock: | $(UV)
	$(UV) pip compile -q --universal --python-version 3.11 --no-header --no-annotate \
		--generate-hashes pyproject.toml --all-extras --group dev -o requirements.lock

install: $(INSTALLED)

$(PACKAGES): requirements.lock pyproject.toml | $(UV)
	test -d .venv || $(UV) venv -q --python .tools/bin/python .venv
	$(UV) pip sync -q --python $(BIN)/python requirements.lock
	$(UV) pip install -q --python $(BIN)/python --no-deps -e .
	touch $@

$(INSTALLED): $(PACKAGES)
	@echo "Compiling the numerical kernels. This takes a minute or two, and happens once."
	$(BIN)/python -m da_engine.warming
	touch $@

$(UV):
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Undrift needs Python 3.11 or later: try make PYTHON=python3.12")'
	$(PYTHON) -m venv .tools
	.tools/bin/pip install -q --disable-pip-version-check uv
