site_name: napari-nonconvex
theme:
  name: readthedocs
  highlightjs: false
markdown_extensions: [tables]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: { warnings: false }
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
nav:
  - index.md
  - Using it:
      - first-restoration.md
      - methods.md
      - viewer.md
      - opening-and-saving.md
      - automatic.md
      - network.md
      - segmentation.md
      - time-lapse.md
      - mri.md
      - deconvolution.md
      - batches.md
      - files.md
  - Reference:
      - models.md
      - reproduction.md
      - benchmarks.md
      - api.md
      - contributing.md
