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
  - Start:
      - What is your question?: index.md
      - Coming from R: from-r.md
  - Worked examples:
      - A dose-finding trial (MMRM): trial.md
      - A growth study: growth.md
  - Fit a model:
      - Linear mixed models: models.md
      - Means and contrasts: estimates.md
      - Diagnostics and predictions: checks.md
      - Tables, methods and reports: writing.md
      - Covariance structures: covariances.md
      - Binary responses, counts and other GLMMs: families.md
      - Ordinal responses: grades.md
      - Zero inflation, hurdles and dispersion: zeros.md
      - Nonlinear models: nonlinear.md
      - Smooth curves: curves.md
      - Growth charts: centiles.md
  - Test a hypothesis:
      - A treatment or other fixed effect: tests/fixed-effects.md
      - A random effect: tests/variance-components.md
      - Change over time: tests/constant-mean.md
      - Goodness of fit: tests/goodness-of-fit.md
      - Differences between curves: tests/curve-difference.md
      - Treatment in long series: tests/functional-treatment.md
      - Equal reference charts: tests/reference-charts.md
      - Zero inflation: tests/zero-inflation.md
      - Proportional odds: tests/proportional-odds.md
  - Many outcomes:
      - Genes and other screens: batches.md
  - Reference:
      - Data, formulas and results: data.md
      - The command and its files: command.md
      - With scikit-learn: pipelines.md
      - Your own test: extending.md
      - API: api.md
      - Upgrading: upgrading.md
  - Evidence:
      - Validation: validation.md
      - Its full tables:
          - Real data: validation/real-data.md
          - When assumptions fail: validation/assumptions.md
          - Tables and intervals: validation/tables.md
          - Factors, errors and curves: validation/models.md
          - Other responses: validation/families.md
          - Smooth curves and charts: validation/curves.md
          - Screens: validation/screens.md
          - Other methods: validation/options.md
          - The papers: validation/papers.md
          - R and SAS: validation/agreement.md
          - Running the study: validation/running.md
      - Performance: performance.md
      - Limitations: limitations.md
      - Architecture: architecture.md
