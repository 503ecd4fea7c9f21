site_name: fe_swarm
docs_dir: docs
theme:
  name: material
  font: false
markdown_extensions:
  - tables
  - pymdownx.superfences
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
nav:
  - index.md
  - installation.md
  - tutorial.md
  - arenas.md
  - meshes.md
  - mesh-formats.md
  - models.md
  - rules.md
  - fields.md
  - coupling.md
  - units.md
  - gci.md
  - levels.md
  - trust.md
  - stability.md
  - studies.md
  - results.md
  - numerics.md
  - case-file.md
  - commands.md
  - api.md
  - validation.md
  - performance.md
  - clusters.md
  - troubleshooting.md
  - architecture.md
