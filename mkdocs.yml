site_name: atmoref
site_description: Ray-traced atmospheric refraction and delay
use_directory_urls: false # so that the site can be read from a folder
theme:
  name: readthedocs
  highlightjs: false
nav:
  - index.md
  - notebook.md
  - observations.md
  - archives.md
  - climate.md
  - inputs.md
  - stations.md
  - conventions.md
  - models.md
  - paper.md
  - sky.md
  - profiles.md
  - validation.md
  - performance.md
  - migrating.md
  - api.md
  - contributing.md
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            heading_level: 3
            show_root_heading: true
            show_source: false
