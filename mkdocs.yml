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
  - Signals:
      - Your data: input.md
      - Signals and pipelines: pipelines.md
      - Classify windows: estimators.md
      - A new day or person: recentering.md
      - Spot unusual windows: balls.md
      - Monitor a live signal: monitoring.md
  - Geometry:
      - Embeddings and PyTorch: embeddings.md
      - Models and metrics: geometry.md
      - Your own metric: own-metric.md
      - The paper: paper.md
  - Reference:
      - Coming from another library: coming-from.md
      - Speed and threads: speed.md
      - Measured figures: figures.md
      - Upgrading: upgrading.md
      - Architecture: architecture.md
      - API reference: api.md
not_in_nav: gallery/*.md
validation:
  anchors: warn
markdown_extensions:
  - pymdownx.highlight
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
