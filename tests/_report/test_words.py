import numpy as np
import pytest

from napari_nonconvex import restore
from napari_nonconvex._report.remedies import FLAGS, IN_OTHER_WIDGETS, IN_RESTORE, reworded
from napari_nonconvex._report.words import Outcome, describe, optics_in_words

GAUSSIAN = {"name": "gaussian", "sigma": 2, "correlation": [0, 0.5]}
POISSON = {"name": "poisson", "sigma": 12345.6, "gain": 2, "read_noise": 1, "offset": 0}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (
            {"potential": "tv"},
            "flat regions with sharp edges (TV potential, weight 3).",
        ),
        ({"smoothing": 2.0}, "weight 6), at 2 times the usual smoothing."),
        ({"potential": "tv", "order": 2}, "a model of smooth structures"),
        ({"potential": "tv", "order": 1.7}, "a model of flat regions and smooth"),
        ({"potential": {"name": "power", "p": 2}}, "a smooth image without edges"),
        ({"potential": {"name": "quasi_duration", "beta": 1}}, "a smooth image without edges"),
        ({"potential": "quadratic"}, "a smooth image without edges"),
        ({"potential": {"name": "quasi_duration", "beta": 0.5}}, "smooth ramps with edges"),
        *(
            ({"potential": name}, "smooth ramps")
            for name in ("huber", "wei_xu", "variable_exponent")
        ),
        *(({"potential": name}, "flat regions") for name in ("power", "quasi_duration", "log")),
        ({"order": "learned"}, "Denoised it with the learned model"),
        ({"noise": POISSON}, "Used the signal-dependent noise that was given, of ±12300."),
        ({"noise": {"name": "rician", "sigma": 3}}, "Used the MRI (Rician) noise"),
        (
            {
                "psf": np.outer([1, 2, 1], [1, 2, 1]),
                "order": {"name": "deblurred", "psf_scale": 0.9},
            },
            "with the PSF, narrowed to 90% of its width, and",
        ),
        ({"psf": np.outer([1, 2, 1], [1, 2, 1]), "tol": 0.1}, "Deconvolved it with the PSF"),
    ],
)
def test_each_kind_of_model_is_put_in_words(rng, recipe_of, options, words):
    recipe = recipe_of(rng.normal(50, 2, (16, 16)), 3, **options)
    assert words in describe([Outcome("", recipe, {"weight": 3, **options})])


@pytest.mark.parametrize(
    ("asked", "words"),
    [
        ({}, "Found Gaussian noise of about ±2, which is correlated between neighbours."),
        (
            {"weight": 3},
            "Assumed Gaussian noise, and measured about ±2, which is correlated between",
        ),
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
    assert [line[:8] for line in report.splitlines()[-2:]] == ["a: Found", "b: Found"]
    assert report.count("Denoised") == count


@pytest.mark.parametrize(
    ("removed", "words"),
    [
        (1.8, "±1.8, or 90% of the noise's level."),
        (3, "150% of the noise's level, so some detail was removed too."),
    ],
)
def test_the_cost_is_what_was_taken_away(recipe_of, removed, words):
    recipe = recipe_of(np.eye(8), 3, noise=GAUSSIAN)
    assert describe([Outcome("", recipe, {}, [removed])]).endswith(words)


def test_no_lost_detail_is_inferred_from_one_level_of_photon_noise(recipe_of):
    recipe = recipe_of(np.eye(8), 3, noise=POISSON | {"sigma": 2})
    assert describe([Outcome("", recipe, {}, [3])]).endswith("That took away ±3.")


@pytest.mark.parametrize(
    ("face", "hot", "steps"),
    [
        (FLAGS, "give --hot-pixels keep", "--max-num-iter"),
        (IN_RESTORE, "set Advanced > Hot pixels to Keep", " Advanced > Most steps"),
        (IN_OTHER_WIDGETS, "Restore > Advanced > Hot pixels", "Restore > Advanced > Tolerance"),
    ],
)
def test_a_warning_names_the_controls_of_each_face(rng, face, hot, steps):
    image = rng.normal(50, 2, (24, 24))
    image[9, 9] = 9000
    with pytest.warns(UserWarning, match="Hot pixels|max_num_iter") as given:
        restore(image, 3, hot_pixels="remove", max_num_iter=1, tol=1e-9)
    told = " ".join(reworded(str(one.message), face) for one in given)
    assert hot in told
    assert steps in told
    assert "_" not in told


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("Try a looser tol.", "Try a looser Advanced > Tolerance."),
        ("If it is, give --axes 0,1,2.", "If it is, set the axes under Advanced."),
        ("Give --spacing if so.", "Set the voxel size under Advanced if so."),
        ("Give tol.tif, 'tol', a/tol or tolerance", "Give tol.tif, 'tol', a/tol or tolerance"),
    ],
)
def test_names_are_reworded_in_any_sentence_and_a_users_text_is_not(message, expected):
    assert reworded(message, IN_RESTORE) == expected


def test_optics_keep_their_fourth_digit():
    optics = {"excitation_wavelength": 1064.0, "sample_index": 1.333, "pinhole": None}
    assert optics_in_words(optics) == "excitation at 1064 nm, a sample of refractive index 1.333"
