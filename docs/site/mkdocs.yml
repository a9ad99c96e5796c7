# From the top of the checkout: mkdocs build -f docs/site/mkdocs.yml
site_name: tdsfast
site_description: Fast, confirmed analysis and design of linear time-delay systems
docs_dir: ..
site_dir: ../../build/site
exclude_docs: |
  /site/*
  !/site/style.css
use_directory_urls: false  # so that the pages also open as files
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
hooks: [hooks.py]
watch: [../../README.md, ../../tdsfast]
extra_css: [site/style.css]

theme:
  name: material
  font: false  # the default comes from another host
  features: [navigation.sections, navigation.footer, content.code.copy, toc.follow]

markdown_extensions:
  - def_list
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [../..]
          options:
            docstring_style: null  # docstrings.py reads them
            extensions: [docstrings.py]
            members: false
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - Start:
      - Overview: index.md
      - tutorial.md
      - gallery.md
      - glossary.md
  - Model:
      - interconnection.md
      - models.md
      - nonlinear.md
      - oscillators.md
      - periodic.md
      - large-systems.md
      - files.md
  - Analyse:
      - stability.md
      - difference-equation.md
      - delay-margins.md
      - frequency-response.md
      - time-response.md
      - robust-stability.md
  - Vary parameters:
      - maps.md
      - parameters.md
      - clusters.md
  - Design:
      - dead-time-loop.md
      - design.md
  - Background:
      - migration.md
      - method.md
      - formats.md
      - performance.md
      - architecture.md
      - CHANGELOG.md
  - Reference:  # hooks.py adds a page for each row of reference.md
      - All names: reference.md
