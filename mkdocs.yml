site_name: mixedtests
site_description: Mixed models, and fast tests of hypotheses about repeated-measures data
use_directory_urls: false
exclude_docs: |
  examples.py
  files.py
  hooks.py
  __pycache__/
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
hooks: [docs/hooks.py]
extra_css: [wide.css]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            docstring_section_style: list
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            merge_init_into_class: true
            separate_signature: true
            filters: ["!^_", "!^(analyse|analyse_many|columns|check_parameters|read|resampler|recipe|smoothed|cross_validates|fit_panel|fan|standardise|description)$"]
            show_if_no_docstring: false
markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}
validation:
  anchors: warn
  omitted_files: warn
nav:
  - What is your question?: index.md
  - The tests:
      - Constant mean: tests/constant-mean.md
      - Variance components: tests/variance-components.md
      - Goodness of fit: tests/goodness-of-fit.md
      - Functional treatment: tests/functional-treatment.md
      - Curve difference: tests/curve-difference.md
      - Reference charts: tests/reference-charts.md
      - Fixed effects: tests/fixed-effects.md
      - Zero inflation: tests/zero-inflation.md
      - Proportional odds: tests/proportional-odds.md
  - Using them:
      - Data and results: data.md
      - Mixed models and their tables: models.md
      - Estimates and hypotheses: estimates.md
      - Correlated errors: covariances.md
      - Checks, predictions and plots: checks.md
      - Tables, methods and reports: writing.md
      - A dose-finding trial: trial.md
      - A growth study: growth.md
      - Responses that are not normal: families.md
      - Grades and rating scales: grades.md
      - Zeros and dispersions: zeros.md
      - Nonlinear curves: nonlinear.md
      - Smooth curves: curves.md
      - Pipelines and searches: pipelines.md
      - Growth charts: centiles.md
      - The command and its files: command.md
      - Batches and clusters: batches.md
      - Coming from R: from-r.md
      - Upgrading: upgrading.md
      - Your own test: extending.md
      - API: api.md
  - Trusting them:
      - Validation: validation.md
      - Performance: performance.md
      - Limitations: limitations.md
      - Architecture: architecture.md
