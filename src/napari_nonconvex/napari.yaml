name: napari-nonconvex
display_name: Nonconvex
visibility: public
categories: [Image Processing, Segmentation, Visualization, Simulation, IO, Dataset]
contributions:
  commands:
    - id: napari-nonconvex.restore
      title: Restore
      python_name: napari_nonconvex._napari.widgets.factory:Restore
    - id: napari-nonconvex.chartrand
      title: Keep cusps and thin lines (Chartrand)
      python_name: napari_nonconvex._napari.widgets.factory:Chartrand
    - id: napari-nonconvex.coll_duran_sbert
      title: Flatten into regions (Coll-Duran-Sbert)
      python_name: napari_nonconvex._napari.widgets.factory:CollDuranSbert
    - id: napari-nonconvex.antropov
      title: Keep thin borders (Antropov)
      python_name: napari_nonconvex._napari.widgets.factory:Antropov
    - id: napari-nonconvex.wei_xu
      title: Keep ramps smooth (Wei-Xu)
      python_name: napari_nonconvex._napari.widgets.factory:WeiXu
    - id: napari-nonconvex.liu_gao
      title: Keep edges at full contrast (Liu-Gao)
      python_name: napari_nonconvex._napari.widgets.factory:LiuGao
    - id: napari-nonconvex.baselines
      title: Compare with standard smoothers (TV and baselines)
      python_name: napari_nonconvex._napari.widgets.factory:Baselines
    - id: napari-nonconvex.topographic_map
      title: Topographic map
      python_name: napari_nonconvex._napari.widgets.factory:TopographicPanel
    - id: napari-nonconvex.segment
      title: Segment
      python_name: napari_nonconvex._napari.widgets.factory:SegmentPanel
    - id: napari-nonconvex.resample
      title: Resample onto another layer's grid
      python_name: napari_nonconvex._napari.widgets.factory:ResamplePanel
    - id: napari-nonconvex.psf
      title: PSF
      python_name: napari_nonconvex._napari.widgets.factory:PsfPanel
    - id: napari-nonconvex.batch
      title: Batch
      python_name: napari_nonconvex._napari.widgets.factory:BatchPanel
    - id: napari-nonconvex.sample_cell
      title: Cell with noise (2-D, real)
      python_name: napari_nonconvex._napari.samples:cell
    - id: napari-nonconvex.sample_coins
      title: Coins under uneven light (2-D, real)
      python_name: napari_nonconvex._napari.samples:coins
    - id: napari-nonconvex.sample_head
      title: Head phantom (3-D)
      python_name: napari_nonconvex._napari.samples:head
    - id: napari-nonconvex.sample_vesicles
      title: Blurred vesicles with their PSF (3-D)
      python_name: napari_nonconvex._napari.samples:vesicles
    - id: napari-nonconvex.sample_astroid
      title: Astroid
      python_name: napari_nonconvex._napari.samples:astroid
    - id: napari-nonconvex.sample_zia
      title: Zia
      python_name: napari_nonconvex._napari.samples:zia
    - id: napari-nonconvex.sample_koch_snowflake
      title: Koch snowflake
      python_name: napari_nonconvex._napari.samples:koch_snowflake
    - id: napari-nonconvex.read
      title: Read a scanner's or a microscope's file
      python_name: napari_nonconvex._napari.files:get_reader
    - id: napari-nonconvex.write_ome_tiff
      title: Save as OME-TIFF
      python_name: napari_nonconvex._napari.writers:ome_tiff
    - id: napari-nonconvex.write_ome_tiff_as_input
      title: Save as OME-TIFF in the input's type
      python_name: napari_nonconvex._napari.writers:ome_tiff_as_input
    - id: napari-nonconvex.write_imagej
      title: Save as ImageJ TIFF
      python_name: napari_nonconvex._napari.writers:imagej
    - id: napari-nonconvex.write_imagej_as_input
      title: Save as ImageJ TIFF in the input's type
      python_name: napari_nonconvex._napari.writers:imagej_as_input
    - id: napari-nonconvex.write_ome_zarr
      title: Save as OME-Zarr
      python_name: napari_nonconvex._napari.writers:ome_zarr
    - id: napari-nonconvex.write_ome_zarr_as_input
      title: Save as OME-Zarr in the input's type
      python_name: napari_nonconvex._napari.writers:ome_zarr_as_input
    - id: napari-nonconvex.write_nifti
      title: Save as NIfTI
      python_name: napari_nonconvex._napari.writers:nifti
    - id: napari-nonconvex.write_nifti_as_input
      title: Save as NIfTI in the input's type
      python_name: napari_nonconvex._napari.writers:nifti_as_input
    - id: napari-nonconvex.write_png
      title: Save as PNG
      python_name: napari_nonconvex._napari.writers:png
  widgets:
    - command: napari-nonconvex.restore
      display_name: Restore
    - command: napari-nonconvex.chartrand
      display_name: Chartrand
    - command: napari-nonconvex.coll_duran_sbert
      display_name: Coll-Duran-Sbert
    - command: napari-nonconvex.antropov
      display_name: Antropov
    - command: napari-nonconvex.wei_xu
      display_name: Wei-Xu
    - command: napari-nonconvex.liu_gao
      display_name: Liu-Gao
    - command: napari-nonconvex.baselines
      display_name: TV and baselines
    - command: napari-nonconvex.segment
      display_name: Segment
    - command: napari-nonconvex.topographic_map
      display_name: Topographic map
    - command: napari-nonconvex.resample
      display_name: Resample
    - command: napari-nonconvex.psf
      display_name: PSF
    - command: napari-nonconvex.batch
      display_name: Batch
  # napari shows a widget under its display_name alone, so a submenu says what each is for.
  submenus:
    - id: napari-nonconvex/chartrand
      label: Keep cusps and thin lines
    - id: napari-nonconvex/coll_duran_sbert
      label: Flatten into regions
    - id: napari-nonconvex/antropov
      label: Keep thin borders
    - id: napari-nonconvex/wei_xu
      label: Keep ramps smooth
    - id: napari-nonconvex/liu_gao
      label: Keep edges at full contrast
  menus:
    napari/layers/filter:
      - command: napari-nonconvex.restore
      - submenu: napari-nonconvex/chartrand
      - submenu: napari-nonconvex/coll_duran_sbert
      - submenu: napari-nonconvex/antropov
      - submenu: napari-nonconvex/wei_xu
      - submenu: napari-nonconvex/liu_gao
      - command: napari-nonconvex.baselines
      - command: napari-nonconvex.batch
    napari/layers/visualize:
      - command: napari-nonconvex.topographic_map
      - command: napari-nonconvex.resample
    napari/layers/segment:
      - command: napari-nonconvex.segment
    napari/layers/measure:
      - command: napari-nonconvex.psf
    napari-nonconvex/chartrand:
      - command: napari-nonconvex.chartrand
    napari-nonconvex/coll_duran_sbert:
      - command: napari-nonconvex.coll_duran_sbert
    napari-nonconvex/antropov:
      - command: napari-nonconvex.antropov
    napari-nonconvex/wei_xu:
      - command: napari-nonconvex.wei_xu
    napari-nonconvex/liu_gao:
      - command: napari-nonconvex.liu_gao
  sample_data:
    - key: cell
      display_name: Cell with noise (2-D, real)
      command: napari-nonconvex.sample_cell
    - key: coins
      display_name: Coins under uneven light (2-D, real)
      command: napari-nonconvex.sample_coins
    - key: head
      display_name: Head phantom (3-D)
      command: napari-nonconvex.sample_head
    - key: vesicles
      display_name: Blurred vesicles with their PSF (3-D)
      command: napari-nonconvex.sample_vesicles
    - key: astroid
      display_name: Astroid
      command: napari-nonconvex.sample_astroid
    - key: zia
      display_name: Zia
      command: napari-nonconvex.sample_zia
    - key: koch_snowflake
      display_name: Koch snowflake
      command: napari-nonconvex.sample_koch_snowflake
  readers:
    - command: napari-nonconvex.read
      filename_patterns:
        ["*.nii", "*.nii.gz", "*.dcm", "*.dicom", "*.ima", "*.nrrd", "*.nhdr", "*.mha", "*.mhd",
         "*.mgz", "*.mgh", "*.mrc", "*.mrcs", "*.map", "*.rec", "*.st", "*.ali", "*.preali",
         "*.czi", "*.nd2", "*.lif", "*.lsm", "*.stk",
         "*.tif", "*.tiff", "*.btf", "*.tf8", "*.ome.tif", "*.ome.tiff", "*.ome.btf",
         "*.companion.ome", "*.zarr", "*.ome.zarr"]
      accepts_directories: true

  writers:
    - command: napari-nonconvex.write_ome_tiff
      display_name: OME-TIFF
      layer_types: ["image*", "labels*"]
      filename_extensions: [".ome.tif", ".ome.tiff", ".ome.btf"]
    - command: napari-nonconvex.write_ome_tiff_as_input
      display_name: OME-TIFF in the input's type
      layer_types: ["image*", "labels*"]
      filename_extensions: [".ome.tif", ".ome.tiff", ".ome.btf"]
    - command: napari-nonconvex.write_imagej
      display_name: ImageJ TIFF
      layer_types: ["image*", "labels*"]
      filename_extensions: [".tif", ".tiff"]
    - command: napari-nonconvex.write_imagej_as_input
      display_name: ImageJ TIFF in the input's type
      layer_types: ["image*", "labels*"]
      filename_extensions: [".tif", ".tiff"]
    - command: napari-nonconvex.write_ome_zarr
      display_name: OME-Zarr
      layer_types: ["image*", "labels*"]
      filename_extensions: [".ome.zarr", ".zarr"]
    - command: napari-nonconvex.write_ome_zarr_as_input
      display_name: OME-Zarr in the input's type
      layer_types: ["image*", "labels*"]
      filename_extensions: [".ome.zarr", ".zarr"]
    - command: napari-nonconvex.write_nifti
      display_name: NIfTI
      layer_types: ["image*", "labels*"]
      filename_extensions: [".nii.gz", ".nii"]
    - command: napari-nonconvex.write_nifti_as_input
      display_name: NIfTI in the input's type
      layer_types: ["image*", "labels*"]
      filename_extensions: [".nii.gz", ".nii"]
    - command: napari-nonconvex.write_png
      display_name: PNG
      layer_types: ["image*", "labels*"]
      filename_extensions: [".png"]
