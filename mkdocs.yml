site_name: fmjax
site_description: Uniform random fuzzy measures in bulk, as batched JAX arrays
site_dir: build/site
# So that the pages also open as plain files.
use_directory_urls: false
watch: [README.md, fmjax]

# The hooks add the README as index.md, and the reference.
hooks:
  - scripts/site/repository.py
  - scripts/site/reference.py
  - scripts/site/formulas.py

nav:
  - Home: index.md
  - Manual:
      - families.md
      - sampling.md
      - monte-carlo.md
      - laws.md
      - compact.md
      - analysis.md
      - decisions.md
      - elicitation.md
      - tables.md
      - learning.md
      - files.md
      - paper.md
      - interface.md
      - performance.md
      - architecture.md
      - CHANGELOG.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  # Web fonts would come from another host.
  font: false
  features: [navigation.sections, navigation.footer, toc.follow]
extra_css: [site.css]
extra:
  generator: false

markdown_extensions:
  - admonition
  - tables
  - toc:
      permalink: true
  - pymdownx.arithmatex:
      generic: true
      inline_syntax: [dollar]
      block_syntax: [dollar]
  - pymdownx.highlight
  - pymdownx.superfences:
      # The tests read a second word after a fence's language.
      relaxed_headers: true

plugins:
  - search
  - autorefs:
      link_titles: false
  - mkdocstrings:
      enable_inventory: false
      handlers:
        python:
          paths: [.]
          options:
            extensions: [scripts/site/reference.py:ResultTypes]
            docstring_options:
              ignore_init_summary: true
              returns_multiple_items: false
              warn_missing_types: false
            docstring_section_style: list
            line_length: 80
            members_order: source
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
