"""The widgets: the only code that imports Qt."""
