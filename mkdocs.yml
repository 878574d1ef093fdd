site_name: gridrel
use_directory_urls: false  # so that the site opens from a folder, with no server
hooks: [scripts/site_pages.py]

theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from the web

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight: { noclasses: true }
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [scripts/site_docstrings.py]
            docstring_options: { returns_multiple_items: false, returns_named_value: false }
            show_root_heading: true
            heading_level: 3
            show_source: false
            show_bases: false
            inherited_members: true
            separate_signature: true
            show_signature_annotations: false
            filters: ["!^_"]

nav:
  - index.md
  - tutorial.md
  - Your network: [pandapower.md, opendss.md, bdgd.md, spreadsheets.md, checks.md]
  - Studies: [ties.md, switching.md, simulation.md, storms.md, pictures.md]
  - What to build:
      - investment.md
      - uprating.md
      - placement.md
      - coordination.md
      - indicators.md
      - reconfiguration.md
      - planning.md
  - Records: [history.md, calibration.md]
  - Reference: [commands.md, api.md, reference.md, glossary.md, method.md, algorithms.md]
  - Evidence: [case_studies/README.md, validation.md, performance.md]
  - upgrading.md
  - architecture.md

not_in_nav: case_studies/*/README.md
