site_name: pyuq
site_description: Statistics of PDEs and SDEs with random inputs, to a stated accuracy
use_directory_urls: false  # so that the pages open from a folder
hooks: [scripts/site_hooks.py]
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
  - How to:
      - Use an expensive solver: how-to/dear-solver.md
      - Average a time series: how-to/time-series.md
      - Choose a method: choosing.md
      - Plug in your solver: own-model.md
      - Write your own equation: equations.md
      - Write a case file: case-files.md
      - Run CalculiX, ngspice or OpenFOAM: real-solvers.md
      - Describe your inputs: inputs.md
      - Get quantiles and other statistics: targets.md
      - Get a small probability: probability.md
      - Find which inputs matter: sensitivity.md
      - Compare two designs: difference.md
      - Use runs that you already have: analyze.md
      - Write a report: report.md
      - Get a whole distribution: distributions.md
      - Run on a cluster: cluster.md
  - The papers:
      - Gallery: gallery.md
      - Workflow: workflow.md
      - Built-in models:
          - models.md
          - models/parabolic.md
          - models/burgers.md
          - models/hyperbolic-systems.md
          - models/euler-2d.md
          - models/oscillators.md
          - models/rectangle-flow.md
  - Reference:
      - Interface: interface.md
      - Functions and classes: reference.md
      - Budgets, stores and failures: dear-solvers.md
      - Methods: methods.md
      - Time averages: time-averages.md
      - Data files: own-data.md
      - Saved results: files.md
      - Performance: performance.md
      - Architecture: architecture.md
      - Changelog: changelog.md
