# `make manual` builds this with Zensical.
site_name: streamdi
site_dir: build/manual
use_directory_urls: false # so that it opens from disk, too
exclude_docs: "*.py*"

nav:
  - Home: index.md
  - Guide:
      - Ten minutes: guide/tutorial.md
      - A plant that drifts: guide/plant.md
      - A lead between markets: guide/markets.md
      - A river loop: guide/river-loop.md
      - How the test works: guide/test.md
  - Manual:
      - Settings: settings.md
      - Files and frames: files.md
      - feeds.md
      - service.md
      - scale-out.md
      - river.md
  - Reference:
      - Every public name: reference.md
      - Python API: api.md
      - state-format.md
  - Background:
      - methods.md
      - methods/mechanism.md
      - methods/evidence.md
      - methods/rhythm.md
      - methods/verdict.md
      - methods/drift.md
      - methods/incidents.md
      - methods/graph.md
      - methods/ticks.md
      - methods/symbols.md
      - methods/bets.md
      - benchmarks.md
      - benchmarks-feeds.md
      - architecture.md

theme:
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [build/source]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: { warn_missing_types: false }
            extensions: [griffe_inherited_docstrings]
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_attribute_values: false
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
