# `make docs` builds this site into out/site. Neither building nor reading it needs a network.
site_name: bridging
site_description: A meshless continuum joined to molecular dynamics
site_dir: out/site
strict: true

nav:
  - Home: index.md  # the README
  - Waves and the paper:
      - "Tutorial: a wave": tutorial.md
      - The paper's figures: paper.md
      - Choosing a model: choosing.md
      - A potential of your own: tutorial-potential.md
  - Molecular dynamics:
      - "Tutorial: from a gas to a glass": tutorial-molecules.md
      - NVT, NPT and stages: stages.md
      - Building and analysing: analysis.md
      - From Python: molecular-dynamics.md
      - Atom files: files.md
  - Defects in materials:
      - "Tutorial: a load-depth curve": tutorial-indentation.md
      - Crystals and potentials: materials.md
      - Indenters, cracks and moving regions: defects.md
      - Dislocations: dislocations.md
      - Bicrystals, alloys and your own atoms: grains.md
      - Energies and barriers: energies.md
  - Reference:
      - Gallery: gallery.md
      - Commands: commands.md
      - Case file: case-file.md
      - Outputs: outputs.md
      - The continuum alone: continuum.md
      - Running on LAMMPS: lammps.md
      - Limits: limits.md
      - Method: method.md
      - Verification: verification.md
      - Performance: performance.md
  - Python reference:
      - Overview: api.md
      - atomistic: api/atomistic.md
      - atomistic.analysis: api/atomistic.analysis.md
      - atomistic.builders: api/atomistic.builders.md
      - atomistic.io: api/atomistic.io.md
      - atomistic.io.ase: api/atomistic.io.ase.md
      - meshless: api/meshless.md
      - coupling: api/coupling.md
      - bridging: api/bridging.md
  - Developing:
      - Architecture: architecture.md
      - Internals: internals.md

exclude_docs: |
  *.py
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

hooks:
  - docs/site/hooks.py

theme:
  name: material
  font: false  # it would fetch its fonts from the web
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]

extra_css:
  - site/manual.css

plugins:
  - search:
      separator: '[\s\-.,:=()\[\]"/]+'  # so that `dt` finds `run.dt`

markdown_extensions:
  - attr_list
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      # GitHub's anchors, so that one link serves in both places.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}
