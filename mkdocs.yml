site_name: napari-nonconvex
theme:
  name: readthedocs
  highlightjs: false
markdown_extensions: [tables]
