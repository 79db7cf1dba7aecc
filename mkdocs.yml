site_name: orpf
site_description: Optimal reactive power flow
site_dir: build/site
strict: true
exclude_docs: /tools/
hooks: [docs/tools/hooks.py]

theme:
  name: material
  font: false  # web fonts would need the network
  icon: {logo: material/transmission-tower}
  features: [navigation.sections, navigation.footer, search.highlight]
extra_css: [assets/manual.css]
extra:
  polyfills: [assets/iframe-worker.js]

plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            separate_signature: true

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Getting started:
      - index.md
      - infeasible.md
      - studies.md
      - report.md
  - For researchers:
      - researcher.md
      - comparing.md
      - referee.md
      - certify.md
      - own-model.md
      - trade-offs.md
      - extending.md
  - For transmission engineers:
      - transmission.md
      - controls.md
      - outages.md
      - operation.md
      - planning.md
      - dispatch.md
      - batch.md
      - profiles.md
      - european.md
  - For distribution engineers:
      - distribution.md
  - How it works:
      - model.md
      - methods.md
      - pdir.md
      - benchmarks.md
      - repository/reports/README.md
  - Reference:
      - commands.md
      - options.md
      - limits.md
      - budgets.md
      - python.md
      - results.md
      - cases.md
      - formats.md
      - Example files: repository/cases/README.md
  - Development:
      - repository/CONTRIBUTING.md
      - architecture.md
