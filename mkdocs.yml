site_name: cia-graph
site_description: Prediction intervals for route costs and group totals
strict: true
use_directory_urls: false
validation:
  omitted_files: warn
  anchors: warn
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
hooks:
  - scripts/manual/api_reference.py
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - Getting started:
      - Start here: index.md
      - glossary.md
  - For route planners:
      - over-time.md
      - journeys.md
      - traces.md
      - tours.md
      - backtest.md
      - server.md
      - server-operations.md
  - For modellers:
      - routes.md
      - questions.md
      - pictures.md
      - groups.md
  - For researchers:
      - method.md
      - extensions.md
      - models.md
      - tntp.md
      - bench.md
      - calibrator.md
      - how-sums-work.md
      - regression.md
  - Reference:
      - results.md
      - performance.md
      - formats.md
      - gis.md
      - records.md
      - command-line.md
      - api.md
      - architecture.md
