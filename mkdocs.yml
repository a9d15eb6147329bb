site_name: siegel-manifolds
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
extra_css: [wide.css]
exclude_docs: "*.py"
nav:
  - Getting started: index.md
  - Gallery: gallery/index.md
  - Guides:
      - guides/windows.md
      - guides/classify.md
      - guides/features.md
      - guides/clustering.md
      - guides/new-day.md
      - guides/alarms.md
      - guides/unusual-windows.md
      - guides/many-centres.md
      - guides/large-data.md
      - guides/embeddings.md
      - guides/pytorch-networks.md
  - Geometry:
      - geometry/index.md
      - geometry/metrics.md
      - geometry/signal-spaces.md
      - geometry/balls.md
      - geometry/own-metric.md
      - geometry/paper.md
  - Reference:
      - reference/input.md
      - reference/features.md
      - reference/estimators.md
      - reference/probability.md
      - reference/recentering.md
      - reference/monitor.md
      - reference/balls.md
      - reference/graphs.md
      - reference/speed.md
      - reference/figures.md
      - reference/coming-from.md
      - reference/upgrading.md
      - reference/architecture.md
      - reference/api.md
not_in_nav: gallery/*.md
validation:
  anchors: warn
markdown_extensions:
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.highlight
  - pymdownx.superfences
hooks: [docs/site_hooks.py]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options:
              warnings: false
            extensions: [docs/site_hooks.py:DocstringsAsImported]
            filters: ["!^_", "!^default_metric$"]
            heading_level: 3
            inherited_members: true
            merge_init_into_class: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
