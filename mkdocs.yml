site_name: streamcore
site_description: Pick the best k items from a stream too large to hold.
site_dir: build/site
use_directory_urls: false  # So that the built site can be read from a folder.
exclude_docs: |
  reference/generate.py
  __pycache__/

theme: readthedocs
extra_css: [site.css]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Start: index.md
  - tutorial.md
  - benchmarks.md
  - Guides:
      - Texts: guides/texts.md
      - Cleaning: guides/cleaning.md
      - Labelling: guides/labelling.md
      - Vectors: guides/vectors.md
      - Logs: guides/logs.md
      - Tables: guides/tables.md
      - Purposes: guides/purposes.md
      - Constraints: guides/constraints.md
      - Evaluate: guides/evaluate.md
      - Files: guides/files.md
      - Buckets: guides/buckets.md
      - Long runs: guides/long-runs.md
      - Python: guides/python.md
      - Dask: guides/dask.md
      - Beam: guides/beam.md
      - Kafka: guides/kafka.md
      - Migrating: guides/migrating.md
  - Concepts:
      - concepts/how-it-works.md
      - concepts/objectives.md
      - concepts/guarantees.md
      - concepts/memory.md
      - concepts/glossary.md
  - Reference:
      - reference/commands.md
      - reference/options.md
      - reference/python.md
      - reference/results.md
      - reference/formats.md
      - reference/tables.md
      - reference/text.md
      - reference/cleaning.md
      - reference/logs.md
      - reference/runtimes.md
      - reference/beam.md
      - reference/kafka.md
  - Internals:
      - internals/architecture.md
      - internals/extending.md
      - internals/stages.md
      - internals/engines.md
      - internals/cleaning.md
      - internals/paper.md
      - internals/large-k.md
      - internals/loss-bound.md
      - internals/clusters.md
      - internals/stored-formats.md
      - internals/testing.md
