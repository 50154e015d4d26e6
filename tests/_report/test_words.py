import ast
from pathlib import Path

import numpy as np
import pytest

from napari_nonconvex._report import remedies
from napari_nonconvex._report.words import Outcome, describe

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
        (3, "150% of the noise's level, so detail went too."),
    ],
)
def test_the_cost_is_what_was_taken_away(recipe_of, removed, words):
    recipe = recipe_of(np.eye(8), 3, noise=GAUSSIAN)
    assert describe([Outcome("", recipe, {}, [removed])]).endswith(words)


def test_each_remedy_that_is_reworded_is_one_that_a_message_has():
    own = Path(remedies.__file__)
    sources = (path.read_text("utf-8") for path in own.parents[1].rglob("*.py") if path != own)
    nodes = (node for source in sources for node in ast.walk(ast.parse(source)))
    texts = "\n".join(str(node.value) for node in nodes if isinstance(node, ast.Constant))
    phrases = remedies.FLAGS | remedies.CONTROLS | remedies.BATCH_CONTROLS
    assert [phrase for phrase in phrases if phrase not in texts] == []
