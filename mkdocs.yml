# `mkdocs serve` shows the manual, and `mkdocs build --strict` also checks its links.
site_name: ttdist
theme:
  name: readthedocs
  highlightjs: false  # It would come from another host.
use_directory_urls: false
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - About ttdist: index.md
  - First steps:
      - Tutorial: tutorial.md
      - Looking into results: inspecting.md
      - Glossary: glossary.md
  - Guides:
      - guides/own-picks.md
      - guides/corrections.md
      - guides/sequence.md
      - guides/magnitudes.md
      - guides/own-method.md
      - guides/cluster.md
  - Topics:
      - data.md
      - stores.md
      - python.md
      - comparing.md
      - clusters.md
  - Methods:
      - methods/relocation.md
      - methods/relative.md
      - methods/time-terms.md
      - methods/source-regions.md
      - methods/amplitudes.md
      - methods/magnitudes.md
      - methods/travel-times.md
  - Reference:
      - commands.md
      - python-reference.md
      - reference.md
      - conventions.md
      - formats.md
  - Evidence:
      - validation.md
      - performance.md
  - Developing:
      - design.md
      - extending.md
