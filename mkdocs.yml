# The manual as a site. `make docs` builds it into site/, which opens with no server or network.
site_name: pylpt_mpi
strict: true
use_directory_urls: false

nav:
  - Home: index.md
  - Learning:
      - learning/tutorial.md
      - learning/examples.md
      - learning/glossary.md
  - Tasks:
      - tasks/accuracy.md
      - tasks/haloes.md
      - tasks/lightcones.md
      - tasks/initial-conditions.md
      - tasks/other-codes.md
      - tasks/analysis.md
      - tasks/particles.md
      - tasks/own-data.md
      - tasks/reconstruction.md
      - tasks/gradients.md
      - tasks/ensembles.md
      - tasks/clusters.md
  - Reference:
      - reference/configuration.md
      - reference/starts.md
      - reference/spectra.md
      - reference/backgrounds.md
      - reference/files.md
      - reference/api.md
  - How it works:
      - how-it-works/method.md
      - how-it-works/multistream.md
      - how-it-works/haloes.md
      - how-it-works/validation.md
      - how-it-works/performance.md
      - how-it-works/scaling.md
      - architecture.md

not_in_nav: /repository/

# In strict mode, each warning fails the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false # It would be fetched from the network. Pygments colours the code instead.

extra_css:
  - site.css

hooks:
  - scripts/repository_links.py

markdown_extensions:
  - pymdownx.highlight:
      noclasses: true
  - pymdownx.superfences
  - toc:
      permalink: true
      # The anchors that a repository's viewer gives, so that one link serves both.
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            docstring_section_style: list
            docstring_options: { returns_multiple_items: false }
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
