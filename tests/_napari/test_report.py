import numpy as np
import pytest

from napari_nonconvex._napari.report import describe

POISSON = {"name": "poisson", "sigma": 12345.6, "gain": 2, "read_noise": 1, "offset": 0}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (
            {"potential": "tv"},
            "flat regions with sharp edges (TV potential), with a smoothing of 3",
        ),
        ({"noise": {"name": "gaussian", "sigma": 2}}, "a smoothing 1.5 times the noise."),
        ({"potential": "tv", "order": 2}, "as smooth structures"),
        ({"potential": "tv", "order": 1.7}, "a mix of flat regions and smooth"),
        ({"potential": {"name": "power", "p": 2}}, "a smooth image without edges"),
        ({"potential": {"name": "quasi_duration", "beta": 1}}, "a smooth image without edges"),
        ({"potential": "quadratic"}, "a smooth image without edges"),
        ({"potential": {"name": "quasi_duration", "beta": 0.5}}, "smooth ramps with edges"),
        *(
            ({"potential": name}, "smooth ramps")
            for name in ("huber", "wei_xu", "variable_exponent")
        ),
        *(({"potential": name}, "flat regions") for name in ("power", "quasi_duration", "log")),
        ({"order": "steered"}, "fine detail"),
        ({"noise": POISSON}, "signal-dependent (Poisson) noise of about ±12300."),
        ({"noise": {"name": "rician", "sigma": 2, "correlation": [0, 0.5]}}, "±2, shared by"),
        ({"psf": np.outer([1, 2, 1], [1, 2, 1]), "max_num_iter": 1}, "blur was undone"),
    ],
)
def test_each_kind_of_model_is_put_in_words(blocks, recipe_of, options, words):
    assert words in describe(recipe_of(blocks(16, 16) + 50, 3, **options), "converged")
