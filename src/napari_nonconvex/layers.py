"""What each widget does, as a plain function: an image layer in, napari layer data out.

The functions of the methods take `weight`, their potentials' own parameters, `solver`, and the
other arguments of `restore_layer`. None of them needs Qt.
"""

from ._napari import methods as _methods
from ._napari.functions import method_function as _method_function
from ._napari.functions import psf, regions, topographic_map

__all__ = [
    "antropov",
    "baseline",
    "chartrand",
    "coll_duran_sbert",
    "liu_gao",
    "psf",
    "regions",
    "topographic_map",
    "wei_xu",
]

chartrand = _method_function(_methods.CHARTRAND)
coll_duran_sbert = _method_function(_methods.COLL_DURAN_SBERT)
antropov = _method_function(_methods.ANTROPOV)
wei_xu = _method_function(_methods.WEI_XU)
liu_gao = _method_function(_methods.LIU_GAO)
baseline = _method_function(_methods.BASELINES)
