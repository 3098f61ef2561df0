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
  - Get started:
      - docs/installing.md
      - vignettes/first-model.md
      - docs/which-model.md
      - vignettes/from-lme4.md
      - vignettes/statsmodels.md
      - docs/upgrading.md
  - Fit a model:
      - docs/formulas.md
      - docs/fitting.md
      - docs/glmer.md
      - docs/smooths.md
      - docs/categories.md
      - docs/censoring.md
      - docs/nonlinear.md
      - docs/repeated-measures.md
      - docs/missed-visits.md
      - docs/covariances.md
      - docs/reduced-rank.md
      - docs/related.md
      - docs/traits.md
      - docs/fields.md
      - docs/classes.md
      - docs/lasso.md
      - docs/large-data.md
      - docs/solvers.md
  - Test, predict and report:
      - docs/tests.md
      - docs/marginal-means.md
      - docs/intervals.md
      - docs/prediction.md
      - docs/output.md
      - docs/power.md
  - Check a fit:
      - docs/checks.md
      - docs/singular-fits.md
      - docs/fits-from-lme4.md
      - docs/comparing.md
      - docs/troubleshooting.md
      - docs/limits.md
  - Follow a whole analysis:
      - vignettes/experiment.md
      - vignettes/inference.md
      - vignettes/trial.md
      - vignettes/binary-and-counts.md
      - vignettes/theophylline.md
      - vignettes/animal-model.md
      - vignettes/meta-analysis.md
      - vignettes/singular-fits.md
      - vignettes/large-data.md
  - Use files and other tools:
      - docs/reading-files.md
      - docs/saved-format.md
      - docs/command-line.md
      - docs/scikit-learn.md
      - docs/other-packages.md
      - datasets/README.md
  - Cluster and optimise:
      - docs/mixtures.md
      - A worked mixture: vignettes/mixtures.md
      - docs/doubly-stochastic.md
      - vignettes/doubly-stochastic.md
      - docs/manifolds.md
      - vignettes/own-objective.md
  - See the measurements:
      - The machine and the versions: docs/benchmarks/index.md
      - Speed of lmer: docs/performance.md
      - Speed of the other models: docs/benchmarks/speed.md
      - Very large crossed models: docs/benchmarks/crossed.md
      - Speed of glmer: docs/benchmarks/glmer.md
      - Repeated measures: docs/benchmarks/mmrm.md
      - Pedigrees and kinship: docs/benchmarks/related.md
      - Reaching the optimum: docs/benchmarks/singular.md
      - Second optima: docs/benchmarks/starts.md
      - Tests and intervals: docs/benchmarks/inference.md
      - False positives and coverage: docs/benchmarks/reliability.md
      - Checks of the model: docs/benchmarks/checks.md
      - Many responses and long tables: docs/benchmarks/many.md
      - Reading CSV files: docs/benchmarks/reading.md
      - Mixtures beside scikit-learn: docs/benchmarks/mixture.md
      - Doubly stochastic matrices: docs/benchmarks/doubly_stochastic.md
  - Look it up, or contribute:
      - docs/reference.md
      - docs/differences.md
      - docs/method.md
      - docs/architecture.md
      - CONTRIBUTING.md
