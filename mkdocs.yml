site_name: woperator
site_description: Learn W-operators from example images, and segment, binarize and count.
site_dir: site
use_directory_urls: false
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from the web

extra_css: [site.css]

hooks: [scripts/site_pages.py]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

nav:
  - Start:
      - woperator: index.md
      - gallery.md
      - tutorial.md
      - fluorescence.md
      - glossary.md
  - How to:
      - builtin-models.md
      - checking.md
      - painting.md
      - objects.md
      - annotations.md
      - restoring.md
      - volumes.md
      - large-jobs.md
      - inspecting.md
      - selection.md
      - python.md
  - Reference:
      - commands.md
      - reference.md
      - files.md
      - model-format.md
  - Background:
      - paper.md
      - method.md
      - training.md
      - benchmarks.md
      - experiment.md
      - architecture.md
      - Sample pictures: credits.md
      - Licence: licence.md
