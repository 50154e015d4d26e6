"""A restoration and its assessment, in words, in a figure and on a page."""
