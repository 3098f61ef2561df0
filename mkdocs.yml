site_name: rmixed
site_description: lme4's mixed models for Python
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 3
extra_css: [docs/site.css]
hooks: [docs/hooks.py]
markdown_extensions: [tables, pymdownx.superfences]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            show_root_heading: true
            show_source: false
            show_bases: false
nav:
  - README.md
  - Vignettes:
      - vignettes/first-model.md
      - vignettes/from-lme4.md
      - vignettes/singular-fits.md
      - vignettes/inference.md
      - vignettes/experiment.md
      - vignettes/statsmodels.md
      - vignettes/binary-and-counts.md
      - vignettes/animal-model.md
      - vignettes/large-data.md
      - vignettes/mixtures.md
      - vignettes/doubly-stochastic.md
      - vignettes/own-objective.md
  - Mixed models:
      - docs/installing.md
      - docs/formulas.md
      - docs/fitting.md
      - docs/tests.md
      - docs/marginal-means.md
      - docs/intervals.md
      - docs/prediction.md
      - docs/checks.md
      - docs/power.md
      - docs/output.md
      - docs/singular-fits.md
      - docs/glmer.md
      - docs/covariances.md
      - docs/related.md
      - docs/large-data.md
      - docs/solvers.md
      - docs/fits-from-lme4.md
      - docs/comparing.md
      - docs/scikit-learn.md
      - docs/other-packages.md
      - docs/troubleshooting.md
      - docs/limits.md
      - docs/method.md
  - Files:
      - docs/command-line.md
      - docs/reading-files.md
      - docs/saved-format.md
      - datasets/README.md
  - The manifold core:
      - docs/mixtures.md
      - docs/doubly-stochastic.md
      - docs/manifolds.md
  - Measurements:
      - docs/performance.md
      - docs/benchmarks/singular.md
      - docs/benchmarks/inference.md
      - docs/benchmarks/checks.md
      - docs/benchmarks/power.md
      - docs/benchmarks/glmer.md
      - docs/benchmarks/many.md
      - docs/benchmarks/reading.md
      - docs/benchmarks/crossed.md
      - docs/benchmarks/related.md
      - docs/benchmarks/mixture.md
      - docs/benchmarks/doubly_stochastic.md
  - Development:
      - docs/reference.md
      - docs/architecture.md
      - CONTRIBUTING.md
