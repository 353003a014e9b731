"""The common scale that shades are put on, against an image's own mean and deviation."""

import numpy as np
import pytest
from scipy import ndimage

from woperator.operators.engine.program import compute
from woperator.operators.model.cascade import Pyramid
from woperator.training.features import standardized
from woperator.training.graph import INPUT, Graph


def standardize(volume, lag):
    graph = Graph(1, Pyramid(lag))
    step, _ = standardized(graph, graph.grey, 0, contrast=0.05)
    return compute(graph.network, [step], {INPUT: volume[None].astype("f")}, volume.shape)[step][0]


@pytest.mark.parametrize("lag", [None, 0])
@pytest.mark.parametrize(("width", "shade"), [(0, 0), (40, 0), (40, 1), (150, 1)])
def test_a_frame_is_no_part_of_the_mean_and_the_spread(width, shade, lag):
    noise = np.random.default_rng(0).normal(size=(256, 256))
    texture = ndimage.gaussian_filter(noise, 6)
    image = 0.45 + 0.05 * texture / texture.std() + 0.005 * noise
    framed = np.pad(image, width, constant_values=shade)[None].repeat(1 if lag is None else 4, 0)
    found = standardize(framed, lag)[0, width : width + 256, width : width + 256]
    assert np.abs(found - (image - image.mean()) / image.std()).mean() < 0.25


def test_a_smooth_region_is_no_frame():
    rng = np.random.default_rng(0)
    rough, smooth = rng.normal(0.4, 0.02, (96, 48)), rng.normal(0.5, 0.0002, (96, 48))
    image = np.hstack([rough, smooth])
    found = standardize(image[None], None)[0]
    assert np.abs(found - (image - image.mean()) / image.std()).mean() < 0.1


def test_an_empty_image_stays_empty():
    assert np.abs(standardize(np.full((1, 70, 90), 0.6), None)).max() < 0.001
