site_name: gridmos
site_description: Calibrated surface wind forecasts from weather-model output
use_directory_urls: false # so that site/index.html opens from the disk

theme:
  name: material
  font: false # web fonts would need the network
  features: [content.code.copy, navigation.footer, navigation.sections]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            # Keywords that come through ** are listed too, and the types are in the text.
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
            docstring_section_style: list
            heading_level: 2
            separate_signature: true
            show_root_heading: true
            show_source: false

validation:
  anchors: warn
  omitted_files: warn

nav:
  - index.md
  - Learn:
      - concepts.md
      - tutorial.md
      - python.md
      - analysis.md
      - gusts-ensembles-blends.md
      - hub-height.md
  - Data:
      - inputs.md
      - observations.md
      - terrain.md
      - live.md
      - predictors.md
      - calc.md
  - Forecasts:
      - cube.md
      - maps.md
      - webmap.md
      - exports.md
      - verification.md
      - skill.md
  - Running:
      - daily.md
      - explaining.md
      - pipelines.md
      - operations.md
      - performance.md
  - Reference:
      - commands.md
      - reference.md
      - methods.md
      - papers.md
      - formats.md
      - architecture.md
