"""The plugin. This file imports nothing, so that `restore_layer` needs neither napari nor Qt."""
