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
  - scripts/api_reference.py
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
  - index.md
  - Using it:
      - over-time.md
      - journeys.md
      - routes.md
      - matrices.md
      - backtest.md
      - choosing.md
      - guarantees.md
      - models.md
      - pictures.md
      - groups.md
      - calibrator.md
      - regression.md
  - Reference:
      - formats.md
      - gis.md
      - records.md
      - command-line.md
      - api.md
  - Results:
      - results-routes.md
      - results-widths.md
      - results-sums.md
      - results-regression.md
      - performance.md
  - architecture.md
