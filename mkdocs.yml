site_name: otoclab
site_description: Out-of-time-ordered correlators of open quantum systems
use_directory_urls: false
strict: true
hooks: [docs/tools/hooks.py]
exclude_docs: tools/
extra_css: [style.css]
plugins: [search]

theme:
  name: material
  font: false  # no fonts from the network
  features: [content.code.copy]

validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

nav:
  - Home: index.md
  - tutorial.md
  - which-otoc.md
  - recipes.md
  - from-qutip.md
  - studies.md
  - circuits.md
  - long-chains.md
  - command-line.md
  - python.md
  - reference.md
  - sweeps.md
  - results.md
  - theory.md
  - figures.md
  - performance.md
  - contributing.md
