name: napari-nonconvex
display_name: Nonconvex
visibility: public
categories: [Image Processing, Segmentation, Visualization, Simulation, IO, Dataset]
contributions:
  commands:
    - id: napari-nonconvex.restore
      title: Restore
      python_name: napari_nonconvex._napari.widgets.restore_panel:RestorePanel
    - id: napari-nonconvex.chartrand
      title: "Cusps: power potential (Chartrand)"
      python_name: napari_nonconvex._napari.widgets.method_panels:Chartrand
    - id: napari-nonconvex.coll_duran_sbert
      title: "Flat regions: half-linear (Coll-Duran-Sbert)"
      python_name: napari_nonconvex._napari.widgets.flatten_panel:FlattenPanel
    - id: napari-nonconvex.antropov
      title: "Thin borders: quasi-duration (Antropov)"
      python_name: napari_nonconvex._napari.widgets.method_panels:Antropov
    - id: napari-nonconvex.wei_xu
      title: "Smooth ramps: staircase reduction (Wei-Xu)"
      python_name: napari_nonconvex._napari.widgets.method_panels:WeiXu
    - id: napari-nonconvex.liu_gao
      title: "Full contrast: graduated nonconvexity (Liu-Gao)"
      python_name: napari_nonconvex._napari.widgets.method_panels:LiuGao
    - id: napari-nonconvex.baselines
      title: Compare with standard smoothers (TV and baselines)
      python_name: napari_nonconvex._napari.widgets.method_panels:Baselines
    - id: napari-nonconvex.topographic_map
      title: Topographic map
      python_name: napari_nonconvex._napari.widgets.topographic_panel:TopographicPanel
    - id: napari-nonconvex.segment
      title: Segment
      python_name: napari_nonconvex._napari.widgets.segment_panel:SegmentPanel
    - id: napari-nonconvex.resample
      title: Resample onto another layer's grid
      python_name: napari_nonconvex._napari.widgets.resample_panel:ResamplePanel
    - id: napari-nonconvex.psf
      title: PSF
      python_name: napari_nonconvex._napari.widgets.psf_panel:PsfPanel
    - id: napari-nonconvex.batch
      title: Batch
      python_name: napari_nonconvex._napari.widgets.batch_panel:BatchPanel
    - id: napari-nonconvex.sample_cell
      title: Cell with noise (2-D, real)
      python_name: napari_nonconvex._napari.samples:cell
    - id: napari-nonconvex.sample_coins
      title: Coins under uneven light (2-D, real)
      python_name: napari_nonconvex._napari.samples:coins
    - id: napari-nonconvex.sample_head
      title: Head phantom (3-D)
      python_name: napari_nonconvex._napari.samples:head
    - id: napari-nonconvex.sample_two_channels
      title: Dim vesicles in two channels (3-D)
      python_name: napari_nonconvex._napari.samples:two_channels
    - id: napari-nonconvex.sample_time_lapse
      title: Flashing cell (time-lapse)
      python_name: napari_nonconvex._napari.samples:time_lapse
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
    - id: napari-nonconvex.sample_grainy_mosaic
      title: Grainy mosaic
      python_name: napari_nonconvex._napari.samples:grainy_mosaic
    - id: napari-nonconvex.sample_walls
      title: Walls
      python_name: napari_nonconvex._napari.samples:walls
    - id: napari-nonconvex.sample_ramps
      title: Ramps
      python_name: napari_nonconvex._napari.samples:ramps
    - id: napari-nonconvex.sample_mosaic
      title: Mosaic
      python_name: napari_nonconvex._napari.samples:mosaic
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
      display_name: "Cusps: power potential (Chartrand)"
    - command: napari-nonconvex.coll_duran_sbert
      display_name: "Flat regions: half-linear (Coll-Duran-Sbert)"
    - command: napari-nonconvex.antropov
      display_name: "Thin borders: quasi-duration (Antropov)"
    - command: napari-nonconvex.wei_xu
      display_name: "Smooth ramps: staircase reduction (Wei-Xu)"
    - command: napari-nonconvex.liu_gao
      display_name: "Full contrast: graduated nonconvexity (Liu-Gao)"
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
  menus:
    napari/layers/filter:
      - command: napari-nonconvex.restore
      - command: napari-nonconvex.chartrand
      - command: napari-nonconvex.coll_duran_sbert
      - command: napari-nonconvex.antropov
      - command: napari-nonconvex.wei_xu
      - command: napari-nonconvex.liu_gao
      - command: napari-nonconvex.baselines
      - command: napari-nonconvex.batch
    napari/layers/visualize:
      - command: napari-nonconvex.topographic_map
      - command: napari-nonconvex.resample
    napari/layers/segment:
      - command: napari-nonconvex.segment
    napari/layers/measure:
      - command: napari-nonconvex.psf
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
    - key: two_channels
      display_name: Dim vesicles in two channels (3-D)
      command: napari-nonconvex.sample_two_channels
    - key: time_lapse
      display_name: Flashing cell (time-lapse)
      command: napari-nonconvex.sample_time_lapse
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
    - key: grainy_mosaic
      display_name: Grainy mosaic
      command: napari-nonconvex.sample_grainy_mosaic
    - key: walls
      display_name: Walls
      command: napari-nonconvex.sample_walls
    - key: ramps
      display_name: Ramps
      command: napari-nonconvex.sample_ramps
    - key: mosaic
      display_name: Mosaic
      command: napari-nonconvex.sample_mosaic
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
