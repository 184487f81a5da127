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
  - Guides:
      - tntp.md
      - routes.md
      - over-time.md
      - live.md
      - journeys.md
      - traces.md
      - tours.md
      - questions.md
      - backtest.md
      - bench.md
      - pictures.md
      - server.md
      - server-operations.md
      - choosing.md
      - groups.md
      - calibrator.md
      - regression.md
  - How it works:
      - models.md
      - calibration.md
      - guarantees.md
      - how-trips-work.md
      - forecaster.md
      - how-sums-work.md
      - architecture.md
  - Reference and results:
      - formats.md
      - gis.md
      - records.md
      - command-line.md
      - api.md
      - results-trips.md
      - results-server.md
      - results-routes.md
      - results-questions.md
      - results-widths.md
      - results-sums.md
      - results-regression.md
      - performance.md
