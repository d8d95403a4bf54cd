PYTHON ?= python3
BIN := .venv/bin

.PHONY: cluster-demo test-cluster kafka-demo demo test lint reference

demo: .venv/core
	$(BIN)/python examples/demo.py

# Apache Kafka on loopback, a producer, two workers and a collector.
kafka-demo: .venv/dev
	$(BIN)/python examples/kafka_demo.py

test: .venv/dev
	$(BIN)/pytest -n 2 --dist loadfile

# Three Kafka brokers, Prism and a Dask cluster, with processes killed in mid-job. It takes some minutes.
test-cluster: .venv/dev
	$(BIN)/pytest tests/cluster

reference: .venv/core
	$(BIN)/python docs/reference/generate.py > docs/reference/options.md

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

.venv/dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet -e '.[dev]'
	touch $@ .venv/core
