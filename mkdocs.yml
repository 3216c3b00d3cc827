site_name: pyuq
site_description: Statistics of PDEs and SDEs with random inputs, to a stated accuracy
use_directory_urls: false  # so that the pages open from a folder
hooks: [scripts/site_hooks.py, scripts/old_links.py]
validation: {omitted_files: warn, unrecognized_links: warn, anchors: warn}
not_in_nav: /source/

theme:
  name: material
  font: false  # It would be fetched.
  palette: {primary: blue grey}
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
extra:
  generator: false
  polyfills: [assets/iframe-worker.js]  # The hooks write it. By this name, none is fetched.

markdown_extensions:
  - tables
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            # The estimators' options are added to their signatures and docstrings on import.
            force_inspection: true
            extensions: ["scripts/site_hooks.py:ShortAnnotations"]
            docstring_style: numpy
            docstring_options: {warnings: false}
            docstring_section_style: list
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            filters: ["!^_"]

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - I have a program:
      - Start with a case file: case-files.md
      - Run CalculiX, ngspice or OpenFOAM: real-solvers.md
      - Wrap a solver in Python: own-model.md
      - Use an expensive solver: how-to/expensive-solver.md
      - Budgets, stores and failed solves: expensive-solvers.md
      - Fields on a mesh: meshes.md
      - Run on a cluster: cluster.md
      - Call pyuq from a Snakefile: how-to/snakemake.md
  - I have an equation:
      - Start with an example: how-to/equation.md
      - Equations from formulas: equations.md
      - Built-in models:
          - models.md
          - models/parabolic.md
          - models/burgers.md
          - models/hyperbolic-systems.md
          - models/euler-2d.md
          - models/oscillators.md
          - models/rectangle-flow.md
  - I have runs already:
      - Start with an example: how-to/existing-runs.md
      - Statistics of a table or a store: analyze.md
      - Average a time series: how-to/time-series.md
      - Time averages in detail: time-averages.md
      - Data files: own-data.md
  - I want the papers:
      - Start with one study: how-to/papers.md
      - Results and claims: gallery.md
      - The workflow: workflow.md
  - Inputs, statistics and reports:
      - Correlated inputs and random fields: inputs.md
      - Quantiles and other statistics: targets.md
      - Small failure probabilities: probability.md
      - Sensitivity analysis: sensitivity.md
      - Compare two designs: difference.md
      - Whole distributions: distributions.md
      - Fewer solves with surrogates: surrogates.md
      - Choose a method: choosing.md
      - Reports and figures: report.md
  - Reference:
      - Glossary: glossary.md
      - Interface: interface.md
      - Functions and classes: reference.md
      - Methods: methods.md
      - File formats: files.md
      - Performance: performance.md
      - Architecture: architecture.md
      - Changelog: changelog.md
