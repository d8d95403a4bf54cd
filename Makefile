PYTHON ?= python3
BIN := .venv/bin

.PHONY: cluster-demo test-cluster kafka-demo demo test lint reference manual docs

demo: .venv/embed
	$(BIN)/python examples/demo.py

# Apache Kafka on loopback, a producer, two workers and a collector.
kafka-demo: .venv/dev
	$(BIN)/python examples/kafka_demo.py

# A Dask cluster of two workers on loopback, one of which is killed in mid-job.
cluster-demo: .venv/dask
	$(BIN)/python examples/cluster_demo.py

test: .venv/dev
	$(BIN)/pytest -n 2 --dist loadfile

# Three Kafka brokers, Prism and a Dask cluster, with processes killed in mid-job.
test-cluster: .venv/dev
	$(BIN)/pytest tests/cluster

reference: .venv/core
	$(BIN)/python tools/keywords.py > pipelines/keywords.py
	$(BIN)/python docs/reference/generate.py

# Writes the examples' real output into the README, the tutorial and the guides.
manual: .venv/dev reference
	REFRESH_MANUAL=1 $(BIN)/pytest tests/project/test_manual.py tests/cluster/test_manual_on_servers.py

docs: .venv/dev
	$(BIN)/mkdocs build --strict

# mypy does not follow setuptools' package-dir, so it checks a copy laid out as the wheel is.
lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	stage=$$(mktemp -d) && cp -r streamcore $$stage && cp -r connectors pipelines $$stage/streamcore && \
	(cd $$stage && $(CURDIR)/$(BIN)/mypy --config-file $(CURDIR)/pyproject.toml \
		--cache-dir $(CURDIR)/.mypy_cache -p streamcore); status=$$?; rm -rf $$stage; exit $$status

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet -e .
	touch $@

.venv/embed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet -e '.[embed]'
	touch $@ .venv/core

.venv/dask: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet -e '.[dask]'
	touch $@ .venv/core

.venv/dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet -e '.[dev]'
	touch $@ .venv/core .venv/dask .venv/embed
