site_name: glmimaging
site_description: Bayesian imaging with nothing to tune
site_dir: build/site
strict: true
use_directory_urls: false  # so that the site can be read from the disk, with no server
exclude_docs: tools/
hooks: [docs/tools/outside_pages.py]
extra_css: [tables.css]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # the theme would fetch its fonts from the network
  palette: {primary: blue grey}
  # With the contents in the left column, a line of code has room for 100 characters.
  features: [content.code.copy, navigation.sections, navigation.footer, toc.integrate]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      # It keeps Greek letters, so an anchor is the same here as where the Markdown is read.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            filters: ["!^_"]
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Overview: index.md
  - getting-started.md
  - gallery.md
  - I have:
      - guides/photograph.md
      - guides/microscope.md
      - guides/telescope.md
      - guides/k-space.md
      - guides/sinogram.md
      - guides/own-operator.md
  - The result:
      - uncertainty.md
      - regions.md
      - model-check.md
      - reports.md
  - The model:
      - problems.md
      - photon-counts.md
      - priors.md
      - network.md
      - stacks.md
      - automatic.md
      - your-own-models.md
  - Running it:
      - command-line.md
      - files.md
      - large-images.md
      - long-runs.md
      - gpu.md
  - Reference:
      - api.md
      - formats.md
      - upgrading.md
  - Evidence:
      - correctness.md
      - performance.md
      - benchmarks.md
      - paper-experiments.md
      - data.md
  - Development:
      - architecture.md
      - contributing.md
