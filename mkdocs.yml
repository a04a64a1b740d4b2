site_name: prio
site_description: Treatment strategies for prioritized outcomes
theme:
  name: readthedocs
  highlightjs: false
extra_css: [style.css]
use_directory_urls: false
validation:
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_section_style: list
            docstring_options: { returns_multiple_items: false, returns_named_value: false }
            # The public names of `prio` are those that it imports as `name as name`.
            extensions: [griffe_public_redundant_aliases]
            group_by_category: false
            heading_level: 3
            inherited_members: true
            filters: ["!^_", "^__call__$"]
            line_length: 88
            members_order: alphabetical
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_toc_entry: false
            show_signature_annotations: true
            show_source: false
nav:
  - Tutorial: index.md
  - Planning a trial: power.md
  - Analyzing a trial:
      - The study file: study-file.md
      - Several tables: tables.md
      - Reading the results: results.md
      - Priorities and margins: priorities.md
      - Survival and other times: survival.md
      - Drop-out and repeated visits: drop-out.md
      - Validating a regime: validating.md
      - Diagnostics: diagnostics.md
  - Checking the statistics:
      - Method: method.md
      - Benchmarks: benchmarks.md
      - Simulation: simulation.md
  - Programming with prio:
      - Learners and plugins: plugins.md
      - Embedding: embedding.md
      - Verifying: verifying.md
      - Command and API: reference.md
      - Architecture: architecture.md
