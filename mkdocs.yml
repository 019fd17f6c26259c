# `make docs` builds this into site/. It needs no network, and neither do its pages.
site_name: mabs-dask
use_directory_urls: false  # so that site/index.html can be opened as a file
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

# Adds README.md as index.md, CONTRIBUTING.md, and the pages under reference/ and source/.
hooks: [docs/assets/hooks.py]
exclude_docs: |
  *.py
  __pycache__/
not_in_nav: source/
watch: [README.md, CONTRIBUTING.md, mabs_dask]

nav:
  - Overview: index.md
  - Guides:
      - tutorial.md
      - tumours.md
      - strains.md
      - radio.md
      - wastewater.md
      - large.md
      - choosing.md
      - diagnostics.md
  - Background:
      - how-it-works.md
      - figures.md
      - limits.md
  - Reference:
      - formats.md
      - known.md
      - report.md
      - clusters.md
      - store.md
      - api.md
      - reference/commands.md
      - reference/python.md
  - contributing.md

theme:
  name: material
  font: false
  palette: {primary: blue grey}
  features: [navigation.sections, navigation.footer, content.code.copy]
extra_css: [assets/style.css]

markdown_extensions:
  - attr_list
  - mkdocs-click
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            separate_signature: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false
