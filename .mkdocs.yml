site_name: fe_swarm
docs_dir: docs
theme:
  name: material
  font: false
  features:
    - navigation.sections
    - navigation.footer
    - content.code.copy
extra_css:
  - css/manual.css
hooks:
  - tools/typeset.py
  - tools/offline.py
markdown_extensions:
  - tables
  - toc:
      permalink: true
      toc_depth: 3
  - pymdownx.highlight
  - pymdownx.superfences
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
nav:
  - Start:
      - Introduction: index.md
      - installation.md
      - tutorial.md
      - gallery.md
  - Arenas:
      - arenas.md
      - plans.md
      - meshes.md
      - mesh-formats.md
      - surfaces.md
      - doors.md
  - Models:
      - models.md
      - rules.md
      - sensing.md
      - populations.md
      - gci.md
      - units.md
      - fields.md
      - coupling.md
  - Running a study:
      - levels.md
      - trust.md
      - stability.md
      - studies.md
      - measuring.md
      - tracks.md
      - velocities.md
      - figures.md
      - notebooks.md
      - results.md
      - clusters.md
  - Reference:
      - case-file.md
      - commands.md
      - tables.md
      - api.md
      - troubleshooting.md
  - Methods and evidence:
      - numerics.md
      - validation.md
      - performance.md
      - architecture.md
