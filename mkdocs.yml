site_name: jaxsel
site_description: Sample selection models in JAX
strict: true
theme: readthedocs
validation:
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_source: false
            show_root_heading: true
            heading_level: 3
            inherited_members: true
            filters:
              - "!^_"
              # How the layers call each other, which is not promised.
              - "!^(spec|options|prepare|prepared|estimate|finish|restore|job|effort|hosted|seeded)$"
              - "!^(refits|replicates_of|covariance_of|tracer|measurer|fingerprint|from_command)$"
              - "!^(record|parts|labels|estimates|standard_errors|cautions|details|failure)$"
              - "!^(acceleration|predictors_for|counterpart|all_priors)$"
            docstring_options:
              warn_unknown_params: false
nav:
  - Home: index.md
  - Tutorial:
      - A first model: tutorial.md
  - How-to guides:
      - Installing: installing.md
      - Can I believe this fit?: believing.md
      - Prediction and effects: prediction.md
      - Inference: inference.md
      - Switching and treatment models: treatment.md
      - Clusters and survey designs: surveys.md
      - Imputation: imputation.md
      - The Bayesian model: bayesian.md
      - The sliced estimator: sliced.md
      - Many data sets: batches.md
      - Studies, GPUs and clusters: studies.md
      - Extending jaxsel: extending.md
      - From Stata and R: translating.md
  - Reference:
      - Formulas and smooths: formulas.md
      - Families: families.md
      - Files and storage: files.md
      - The command line: cli.md
      - API: api.md
  - Explanation:
      - Convergence and several maxima: convergence.md
      - Compilation and its cache: compilation.md
      - Performance: performance.md
      - Coverage and size: coverage.md
      - Replications: replications.md
      - Architecture: architecture.md
