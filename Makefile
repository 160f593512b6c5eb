PYTHON ?= $(shell command -v python3.11 || command -v python3)
BIN := .venv/bin
READY := .venv/.ready
LOWEST := .venv/lowest
NEWEST := .venv/newest
# Arguments for pytest, as in `make test TESTS=tests/grids`.
TESTS ?= -n 2

.PHONY: setup demo test test-slow test-wheel test-lowest test-newest lint types format docs site bench clean

setup: $(READY)

# uv is installed into the environment that it then fills, so only Python and make are needed.
$(READY): pyproject.toml uv.lock
	test -x $(BIN)/uv || { $(PYTHON) -m venv .venv && $(BIN)/python -m pip install --quiet uv; }
	$(BIN)/uv sync --quiet --frozen --all-extras --compile-bytecode --python $(BIN)/python
	touch $@

demo: $(READY)
	$(BIN)/volbreak demo

test: $(READY)
	$(BIN)/pytest $(TESTS)

test-slow: $(READY)
	$(BIN)/pytest -m slow $(TESTS)

# Builds from a source archive, so that stale files in build/ cannot stand in for missing ones.
test-wheel: $(READY)
	place=$$(mktemp -d) && trap 'rm -rf "$$place"' EXIT && uv="$(CURDIR)/$(BIN)/uv" && \
	"$$uv" build --quiet --out-dir "$$place" && \
	"$$uv" export --quiet --frozen --no-dev --no-emit-project --no-hashes > "$$place/locked.txt" && \
	cd "$$place" && "$$uv" venv --quiet --python "$(CURDIR)/$(BIN)/python" && \
	"$$uv" pip install --quiet --compile-bytecode --python .venv --constraints locked.txt *.whl && \
	.venv/bin/volbreak demo --home demo && .venv/bin/volbreak sql strongest_changes --home demo

# The lowest versions that pyproject.toml allows of the direct dependencies, in their own environment.
$(LOWEST)/.ready: pyproject.toml | $(READY)
	$(BIN)/uv venv --quiet --allow-existing --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip compile --quiet --python $(LOWEST) --resolution lowest-direct --all-extras \
		pyproject.toml > $(LOWEST)/lowest.txt
	$(BIN)/uv pip install --quiet --python $(LOWEST) --compile-bytecode --exact \
		--requirements $(LOWEST)/lowest.txt --group dev --editable .
	touch $@

test-lowest: $(LOWEST)/.ready
	$(LOWEST)/bin/pytest $(TESTS)

# The newest versions of all dependencies, resolved afresh each time, on NEWEST_PYTHON.
NEWEST_PYTHON ?= $(BIN)/python
test-newest: $(READY)
	$(BIN)/uv venv --quiet --clear --python $(NEWEST_PYTHON) $(NEWEST)
	$(BIN)/uv pip install --quiet --python $(NEWEST) --compile-bytecode --upgrade --all-extras \
		--requirements pyproject.toml --group dev --editable .
	$(NEWEST)/bin/pytest $(TESTS)

lint: $(READY) types
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/deptry src flows tasks

# mypy cannot follow setuptools' package-dir, so it is shown the package as a wheel lays it out.
types: $(READY)
	tree=$$(mktemp -d) && trap 'rm -rf "$$tree"' EXIT && \
	cp -r src/volbreak "$$tree" && cp -r flows tasks sql "$$tree/volbreak" && cd "$$tree" && \
	"$(CURDIR)/$(BIN)/mypy" --config-file "$(CURDIR)/pyproject.toml" \
		--cache-dir "$(CURDIR)/.mypy_cache" -p volbreak

format: $(READY)
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

docs: $(READY)
	$(BIN)/python docs/write_reference.py

# A warning, such as a broken link, fails the build.
site: $(READY)
	$(BIN)/uv sync --quiet --frozen --inexact --all-extras --group docs --python $(BIN)/python
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs . build/site
	echo '<meta http-equiv="refresh" content="0; url=docs/index.html">' > build/site/index.html

bench: $(READY)
	$(BIN)/uv sync --quiet --frozen --all-extras --group benchmark --python $(BIN)/python
	$(BIN)/python -m benchmarks

clean:
	rm -rf .venv build dist *.egg-info .mypy_cache .pytest_cache .ruff_cache .hypothesis
