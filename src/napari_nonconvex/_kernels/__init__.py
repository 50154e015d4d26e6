"""Compiled loops. They are serial and release the GIL; `threads` runs them on several cores.

Numba's own parallel layer aborts the process when two threads enter it at once, which napari's
workers and dask both do. Importing this package alone does not import Numba.
"""
