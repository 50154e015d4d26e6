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
            heading_level: 2
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
nav:
  - index.md
  - From file to result:
      - stacks.md
      - time-lapse.md
      - deconvolution.md
      - mri.md
      - flattening.md
      - segmentation.md
  - Using it:
      - methods.md
      - assessment.md
      - viewer.md
      - batches.md
      - files.md
  - Reference:
      - automatic.md
      - network.md
      - models.md
      - reproduction.md
      - benchmarks.md
      - api.md
      - contributing.md
