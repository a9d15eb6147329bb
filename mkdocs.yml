site_name: siegel-manifolds
theme:
  name: material
  font: false
nav:
  - Getting started: index.md
  - Signals and pipelines: pipelines.md
  - Estimators: estimators.md
  - Embeddings and PyTorch: embeddings.md
  - Models and metrics: geometry.md
  - Enclosing balls: balls.md
  - Your own metric: own-metric.md
  - The paper: paper.md
  - Measured figures: figures.md
  - Architecture: architecture.md
  - API reference: api.md
validation:
  anchors: warn
markdown_extensions:
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options:
              warnings: false
            filters: ["!^_", "!^default_metric$"]
            heading_level: 3
            inherited_members: true
            merge_init_into_class: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
