import numpy as np
import pytest

from napari_nonconvex._napari.report import Outcome, describe

GAUSSIAN = {"name": "gaussian", "sigma": 2, "correlation": [0, 0.5]}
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
        ({"order": "learned"}, "real detail"),
        ({"noise": POISSON}, "Used the signal-dependent noise that was given, of ±12300."),
        ({"noise": {"name": "rician", "sigma": 3}}, "a smoothing equal to the noise."),
        ({"psf": np.outer([1, 2, 1], [1, 2, 1]), "max_num_iter": 1}, "blur was undone"),
    ],
)
def test_each_kind_of_model_is_put_in_words(blocks, recipe_of, options, words):
    recipe = recipe_of(blocks(16, 16) + 50, 3, **options)
    assert words in describe([Outcome("", recipe, {"weight": 3, **options})])


@pytest.mark.parametrize(
    ("asked", "words"),
    [
        ({}, "Found Gaussian noise of about ±2, shared by neighbours."),
        ({"weight": 3}, "Assumed Gaussian noise, and measured about ±2, shared by neighbours."),
        ({"noise": {"name": "gaussian"}}, "Assumed Gaussian noise, and measured about ±2,"),
        ({"noise": [GAUSSIAN]}, "Used the Gaussian noise that was given, of ±2."),
    ],
)
def test_only_what_the_image_showed_is_found(recipe_of, asked, words):
    recipe = recipe_of(np.eye(8), 3, noise=GAUSSIAN)
    assert describe([Outcome("", recipe, asked)]).startswith(words)


@pytest.mark.parametrize(("weight", "count"), [(3, 1), (4, 2)])
def test_a_choice_that_layers_share_is_told_once(recipe_of, weight, count):
    a, b = (recipe_of(np.eye(8), one, noise=GAUSSIAN) for one in (3, weight))
    report = describe([Outcome("a", a, {}), Outcome("b", b, {})])
    assert [line[:8] for line in report.splitlines()[:2]] == ["a: Found", "b: Found"]
    assert report.count("Restored") == count
