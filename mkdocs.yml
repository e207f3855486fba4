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
hooks:
  - docs/tools/vignettes.py
extra_css:
  - tables.css
exclude_docs: tools/
nav:
  - Start:
      - A first analysis: index.md
      - Which analysis?: which-analysis.md
      - Recipes: recipes.md
  - Vignettes:
      - Survival in lung cancer: vignettes/1_first_analysis.md
      - An HIV study: vignettes/2_hiv_study.md
      - Imputations from R: vignettes/3_coming_from_r.md
      - Intervals after selection: vignettes/4_intervals_after_selection.md
      - Prediction: vignettes/5_prediction.md
      - Repeated measures, and many variables: vignettes/6_repeated_measures_and_many_variables.md
      - A prognostic model: vignettes/7_prognostic_model.md
      - A risk difference: vignettes/8_risk_difference.md
      - Competing risks: vignettes/9_competing_risks.md
      - A trial with dropout: vignettes/10_trial_with_dropout.md
  - Data and model:
      - Reading files: files.md
      - Imputation: imputation.md
      - Imputing from the model: smcfcs.md
      - Describing the model: models.md
      - Survival analysis: survival.md
      - Grouped data: grouped-data.md
      - Example data: datasets.md
  - Results:
      - The result: result.md
      - Risks and effects: risks-and-effects.md
      - Validation: validation.md
      - Tables, plots and reports: reporting.md
      - The command line: command-line.md
  - Methods:
      - Averaging and selection by a criterion: criterion.md
      - The bootstrap: bootstrap.md
      - Occam's window: occam.md
      - Large problems: large-problems.md
      - LASSO, LAE and screening: shrinkage.md
      - One penalty for all imputations: common-penalty.md
      - Mallows and jackknife averaging: optimal-averaging.md
      - Stacking: stacking.md
      - Tail-area intervals: tail-areas.md
      - Missingness patterns: mopt.md
      - Several outcomes: several-outcomes.md
  - For R users:
      - Coming from R: from-r.md
      - Differences from R: differences.md
  - Evidence:
      - Agreement with R and the papers: agreement.md
      - Coverage: coverage.md
      - Speed: speed.md
  - Reference: reference.md
  - Architecture: architecture.md
