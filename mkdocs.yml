site_name: prio
site_description: Treatment strategies for prioritized outcomes
theme:
  name: readthedocs
  highlightjs: false
use_directory_urls: false
validation:
  anchors: warn
nav:
  - Tutorial: index.md
  - The study file: study-file.md
  - Priorities and margins: priorities.md
  - Reading the results: results.md
  - Method: method.md
  - Simulation: simulation.md
  - Learners and plugins: plugins.md
  - Embedding: embedding.md
  - Command and API: reference.md
  - Architecture: architecture.md
  - Benchmarks: benchmarks.md
