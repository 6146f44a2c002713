site_name: jaxsim
site_description: Steady-state simulation without warm-up bias
strict: true
exclude_docs: /tools/
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # The reader's own fonts, which need no network.
  icon:
    logo: material/chart-bell-curve-cumulative
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - navigation.tabs
    - toc.follow
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      toggle: {icon: material/weather-night, name: Switch to dark}
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      toggle: {icon: material/weather-sunny, name: Switch to light}
extra_css: [assets/style.css]
extra:
  polyfills: [assets/iframe-worker.js]

markdown_extensions:
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

hooks:
  - docs/tools/notebooks.py
  - docs/tools/api.py
  - docs/tools/links.py
  - docs/tools/formulas.py

plugins:
  - offline
  - search:
      separator: '[\s\-_.,:=()]+'
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/tools/docstrings.py]
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            line_length: 80
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - Start:
      - Overview: index.md
      - start/queueing.md
      - start/posterior.md
      - start/chain.md
      - CHANGELOG.md
  - Tutorials:
      - Overview: tutorials/index.md
      - tutorials/first-tour.ipynb
      - tutorials/call-centre.ipynb
      - tutorials/queueing-model.ipynb
      - tutorials/unbiased-mcmc.ipynb
      - tutorials/variance-study.ipynb
  - Guides:
      - Overview: guides/index.md
      - Describe a model:
          - guides/networks.md
          - guides/from-ciw-and-simpy.md
          - guides/event-models.md
          - guides/posteriors.md
          - guides/kernels.md
          - guides/writing-a-model.md
          - guides/finite-chains.md
          - guides/continuous-time.md
          - guides/your-own-algorithm.md
      - Get an answer:
          - guides/steady-state.md
          - guides/running.md
          - guides/trusting-an-interval.md
          - guides/recorded-output.md
          - guides/pictures.md
      - Make a study:
          - guides/sweeps.md
          - guides/choosing-a-design.md
          - guides/derivatives.md
          - guides/variance-constant.md
          - guides/studies.md
      - Run large jobs:
          - guides/checkpoints.md
          - guides/scaling-out.md
  - Methods:
      - methods/index.md
      - methods/initial-transient.md
      - Means:
          - methods/regenerative.md
          - methods/fixed-horizon.md
          - methods/coupled-networks.md
          - methods/unbiased-mcmc.md
          - methods/exact-harris.md
          - methods/exact-contractive.md
          - methods/one-long-run.md
      - Exact draws:
          - methods/stationary-finite.md
          - methods/coupling-from-the-past.md
          - methods/stationary-cycles.md
          - methods/doeblin.md
          - methods/stationary-estimators.md
      - Other quantities:
          - methods/distribution-functions.md
          - methods/terminating.md
          - methods/debiasing.md
  - Reference:
      - API:
          - Overview: reference/api/index.md
          - reference/api/models.md
          - reference/api/running.md
          - reference/api/methods.md
          - reference/api/results.md
          - reference/api/studies.md
          - reference/api/finite.md
          - reference/api/mcmc.md
          - reference/api/random.md
          - reference/api/ready-made.md
          - reference/api/plots.md
      - Interfaces:
          - reference/random.md
          - reference/command-line.md
          - reference/file-formats.md
          - reference/saved-files.md
      - Evidence:
          - reference/performance.md
          - reference/coverage.md
          - reference/papers.md
      - development.md
