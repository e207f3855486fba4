site_name: mami
site_description: Model averaging and model selection after multiple imputation
theme:
  name: readthedocs
  highlightjs: false
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warn_unknown_params: false}
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            members_order: source
            heading_level: 3
validation:
  omitted_files: warn
  anchors: warn
nav:
  - A first analysis: index.md
  - Recipes: recipes.md
  - Coming from R: from-r.md
  - Using it:
      - Describing the model: models.md
      - Reading files: files.md
      - Imputation: imputation.md
      - The result: result.md
      - Tables, plots and reports: reporting.md
      - The command line: command-line.md
      - Large problems: large-problems.md
      - Example data: datasets.md
  - Methods:
      - Averaging and selection by a criterion: criterion.md
      - The bootstrap: bootstrap.md
      - Occam's window: occam.md
      - Grouped data: grouped-data.md
      - LASSO, LAE and screening: shrinkage.md
      - One penalty for all imputations: common-penalty.md
      - Mallows and jackknife averaging: optimal-averaging.md
      - Stacking: stacking.md
      - Tail-area intervals: tail-areas.md
      - Missingness patterns: mopt.md
      - Several outcomes: several-outcomes.md
  - Evidence:
      - Which interval to use: coverage.md
      - Speed: speed.md
  - Reference: reference.md
  - Architecture: architecture.md
