"""What `train` learns must hold on images that are a little unlike its examples."""

import warnings

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

import woperator
from made_up import cells, printed_page, speckle

pytestmark = pytest.mark.slow


def f_measure(found, wanted):
    return 200 * np.sum(found & wanted) / (found.sum() + wanted.sum())


def quietly(function, *arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("error", woperator.InputWarning)
        return function(*arguments)


@pytest.fixture(scope="module")
def reader():
    return woperator.train([printed_page(seed) for seed in range(3)])


@pytest.fixture(scope="module")
def counter():
    """Learned on 12 bits in 16."""
    return woperator.train([cells(seed) for seed in range(3)])


class TestPages:
    def test_clean_examples_do_not_cost_the_stage_that_sees_stains(self, reader):
        assert list(reader._model.stage_levels) == [1, 3, 1, 0]

    @pytest.mark.parametrize(
        ("widths", "shade"),
        [(((0, 0), (15, 15)), 0), (120, 0), (120, 255), (((40, 0), (7, 0)), 12)],
        ids=["strips", "frame", "margin", "corner"],
    )
    def test_a_border_leaves_the_page_as_it_is(self, reader, widths, shade):
        grey, ideal = printed_page(7)
        inside = np.pad(np.ones(grey.shape, bool), widths)
        output = reader.apply(np.pad(grey, widths, constant_values=shade))[inside]
        alone = f_measure(~reader.apply(grey), ~ideal)
        assert alone > 90 and f_measure(~output, ~ideal.ravel()) > alone - 1.5

    def test_a_transparent_margin_is_white(self, reader):
        grey = printed_page(7)[0]
        clear = np.dstack([np.pad(grey, 50), np.pad(np.full_like(grey, 255), 50)])
        white = np.pad(grey, 50, constant_values=255)
        assert np.array_equal(reader.apply(clear), reader.apply(white))

    def test_black_corners_are_as_good_as_paper(self, reader):
        def turned(array, fill):
            return ndimage.rotate(array, 3, order=1, cval=fill)

        grey, ideal = printed_page(7)
        inside, ink = turned(np.ones(grey.shape), 0) > 0.99, turned(ideal * 1.0, 1) < 0.5
        black, paper = (~reader.apply(turned(grey, fill)) & inside for fill in (0, np.median(grey)))
        assert f_measure(black, ink) > f_measure(paper, ink) - 1.5

    def test_a_black_rule_does_not_make_faint_ink_vanish(self, reader):
        grey, ideal = printed_page(7, (400, 260))
        faint = np.pad(255 - (255 - grey) // 3 * 2, ((0, 0), (70, 0)), "edge")
        alone = f_measure(~reader.apply(faint)[:, 70:], ~ideal)
        faint[:, 30:38] = 0
        assert f_measure(~reader.apply(faint)[:, 70:], ~ideal) > alone - 1.5 > 85

    def test_show_through_far_below_the_text_is_not_ink(self, reader):
        grey, back = printed_page(7)[0], ~printed_page(8, (500, 260))[1]
        page = grey[-15:].mean(axis=0) * (1 - 0.2 * ndimage.gaussian_filter(back * 1.0, 1.2))
        assert reader.apply(np.vstack([grey, page.astype(np.uint8)]))[200:].mean() > 0.995

    def test_a_blank_page_stays_blank(self, reader):
        rng, ink = np.random.default_rng(0), ~printed_page(8)[1]
        grainy = rng.normal(215, 9, ink.shape)
        showing = 215 - 30 * ndimage.gaussian_filter(ink * 1.0, 1.5) + rng.normal(0, 2, ink.shape)
        for blank in (grainy, showing, np.full(ink.shape, 200)):
            assert reader.apply(blank.clip(0, 255).astype(np.uint8)).mean() > 0.995

    def test_crisp_pale_lines_between_black_ones_are_ink(self, reader):
        grey, ideal = printed_page(7)
        pale = np.arange(len(grey))[:, None] // 40 % 2 == 1
        page = np.where(pale, np.where(ideal, 205, 145), grey).astype(np.uint8)
        assert np.mean(~reader.apply(page)[pale & ~ideal]) > 0.8

    def test_a_highlighter_is_not_ink(self, reader):
        (grey, ideal), band = printed_page(7), np.s_[60:98, 20:-30]
        grey[band] = grey[band] * 0.68
        output = reader.apply(grey)[band]
        assert output[ideal[band]].mean() > 0.9 and output[~ideal[band]].mean() < 0.2

    @pytest.mark.parametrize("gain", [0.5, 1.1])
    def test_another_exposure(self, reader, gain):
        grey, ideal = printed_page(7)
        assert f_measure(~reader.apply((grey * gain).clip(0, 255).astype(np.uint8)), ~ideal) > 90

    @pytest.mark.parametrize("outlier", [0, -1e9])
    def test_a_negative_is_named_whatever_its_darkest_pixel(self, reader, outlier):
        negative = ~printed_page(7)[0] / 255
        negative[0, 0] = outlier
        with pytest.warns(woperator.InputWarning, match="polarity"):
            reader.apply(negative)

    def test_large_type_is_solid_if_the_examples_have_it(self):
        op = woperator.train([printed_page(seed, bar=True) for seed in range(3)])
        grey, ideal = printed_page(7, bar=True)
        output, bar = op.apply(grey), ndimage.binary_opening(~ideal, np.ones((30, 30)))
        assert np.mean(~output[bar]) > 0.98 and f_measure(~output & ~bar, ~ideal & ~bar) > 88

    def test_bright_strokes_on_a_dark_page(self):
        negatives = [(~grey, ~ideal) for grey, ideal in map(printed_page, range(3))]
        assert woperator.evaluate(woperator.train(negatives[:2]), negatives[2:]).f1 > 0.9


class TestCells:
    def test_a_hot_pixel_changes_only_its_surroundings(self, counter):
        image, ideal = cells(7)
        hot = image.copy()
        hot[5, 5] = 65535
        designed = woperator.design([cells(0)], "3x3")
        assert designed.reach is None
        for op in (counter, designed):
            assert f_measure(op.apply(hot), ideal) > 90
            assert np.mean(op.apply(hot) != op.apply(image)) < 0.001

    def test_an_empty_field_stays_empty_whatever_its_extremes(self, counter):
        empty = cells(7, count=0)[0].clip(0, 255)
        for top in (255, 256):
            empty[0, 0] = top
            assert not quietly(counter.apply, empty).any()

    def test_twelve_bits_are_no_worse_than_their_eight_bit_copies(self, counter):
        pairs = [cells(seed) for seed in range(20)]
        copies = [((image // 16).astype(np.uint8), ideal) for image, ideal in pairs]
        coarse, other = (woperator.train(copies[:3], seed=seed) for seed in (0, 1))
        error = np.mean([woperator.evaluate(op, copies[3:]).error for op in (coarse, other)])
        deep = counter, woperator.train(pairs[:3], seed=1)
        assert (
            np.mean([woperator.evaluate(op, pairs[3:]).error for op in deep]) < 1.25 * error < 0.01
        )
        with pytest.warns(woperator.InputWarning, match=r"range of values.*: \d+ to \d+, where"):
            coarse.apply(cells(7)[0])

    def test_a_brighter_range_is_named(self, counter):
        with pytest.warns(woperator.InputWarning, match="range of values"):
            counter.apply(cells(7)[0] * 16)

    def test_a_fixed_threshold_is_local_too(self):
        op = woperator.design([cells(0)], "3x3", threshold=0.01)
        assert op.reach == 1 and not op.apply(cells(7, count=0)[0].clip(0, 255)).any()
        assert woperator.evaluate(op, [cells(7)]).f1 > 0.9


def test_a_few_black_and_white_scans_are_eked_out_with_frayed_copies():
    def scan(seed):
        """Rings and broken rings, each printed a little differently; the whole ones are wanted."""
        rng, (y, x) = np.random.default_rng(seed), np.indices((20, 20)) - 9.5
        whole, rows = rng.random((6, 6)) < 0.5, []
        for row in whole:
            rings = (np.abs(np.hypot(y, x) - rng.uniform(4.5, 5.5)) for _ in row)
            rows.append(
                [r + 9 * (~w & (x > 0) & (abs(y) < 2)) for r, w in zip(rings, row, strict=True)]
            )
        ink = np.block(rows) + ndimage.gaussian_filter(rng.normal(size=(120, 120)), 1) < 1.2
        return ink, ink & np.kron(whole, np.ones((20, 20), bool))

    op = woperator.train([scan(seed) for seed in range(3)])
    assert op.info["frayed"] and woperator.evaluate(op, map(scan, range(3, 9))).f1 > 0.95


def test_a_colour_model_says_that_it_needs_colour():
    def picture(seed):
        rng = np.random.default_rng(seed)
        shapes = ndimage.gaussian_filter(rng.normal(size=(128, 128)), 12)
        shapes = shapes > np.median(shapes)
        colours = np.where(shapes[..., None], (170, 90, 110), (70, 140, 110))
        return (colours + rng.normal(0, 25, colours.shape)).clip(0, 255).astype(np.uint8), shapes

    op, (colour, ideal) = woperator.train([picture(0), picture(1)]), picture(2)
    assert np.mean(quietly(op.apply, colour) != ideal) < 0.01
    grey = Image.fromarray(colour).convert("L")
    for image in (grey, grey.convert("RGB")):
        with pytest.warns(woperator.InputWarning, match="trained on colour"):
            op.apply(image)


def test_a_wide_band_that_only_its_neighbours_tell():
    def section(seed):
        """Two layers look alike; the one wanted lies just under a bright one."""
        rng = np.random.default_rng(seed)
        depth = np.arange(384)[:, None] - rng.uniform(60, 160) - 12 * np.sin(np.arange(192) / 40)
        shade = np.where((depth > -40) & (depth < 0), 190, 90) + rng.normal(0, 15, depth.shape)
        image = (shade * rng.uniform(0.7, 1.2)).clip(0, 255).astype(np.uint8)
        return image, (depth >= 0) & (depth < 70)

    op = woperator.train([section(seed) for seed in range(3)])
    assert woperator.evaluate(op, [section(8), section(9)]).f1 > 0.9
    darker = [(image // 2, band) for image, band in map(section, (8, 9))]
    assert woperator.evaluate(op, darker).f1 > 0.9


class TestTissue:
    """Smooth dark spots on a rough ground, so that nothing but a spot is ever flat."""

    @staticmethod
    def stained(seed):
        rng = np.random.default_rng(seed)
        spots, fibres = (ndimage.gaussian_filter(rng.normal(size=(192, 192)), s) for s in (7, 1))
        spots = spots > 0.6 * spots.std()
        pink = np.multiply.outer(1 + 0.15 * fibres / fibres.std(), (200, 140, 170))
        image = rng.normal(np.where(spots[..., None], (150, 105, 160), pink), 2)
        return image.clip(0, 255).astype(np.uint8), spots

    @pytest.fixture(scope="class")
    @classmethod
    def op(cls):
        return woperator.train([cls.stained(seed) for seed in range(3)])

    @pytest.mark.parametrize(("shade", "grain"), [(255, 0), (238, 2), (0, 0)])
    def test_bare_glass_is_background(self, op, shade, grain):
        image, spots = self.stained(8)
        slide = np.random.default_rng(0).normal(shade, grain, (192, 640, 3)).astype(np.uint8)
        assert op.apply(slide).mean() < 0.001
        slide[:, :192] = image
        found = op.apply(slide)
        assert found[:, 200:].mean() < 0.01 and f_measure(found[:, :192], spots) > 93

    def test_another_hue(self, op):
        image, spots = self.stained(8)
        other = 0.6 * image + 0.4 * np.roll(image, 1, axis=2)
        assert f_measure(op.apply(other.astype(np.uint8)), spots) > 95


def test_a_rare_class_of_single_pixels_among_wide_ones():
    def specked(seed):
        rng = np.random.default_rng(seed)
        wide = ndimage.gaussian_filter(rng.normal(size=(224, 224)), 10) > 0
        specks = rng.random(wide.shape) < 0.003
        image = rng.normal(70 + 45 * wide + 70 * specks, 10).clip(0, 255).astype(np.uint8)
        return image, np.where(specks, 2, wide)

    op, (image, labels) = woperator.train([specked(0), specked(1)], classes=True), specked(8)
    assert f_measure(op.apply(image) == 2, labels == 2) > 90


def test_classes_that_only_their_brightness_tells():
    def tiles(seed):
        rng = np.random.default_rng(seed)
        labels = np.kron(rng.permutation(9).reshape(3, 3) % 3, np.ones((48, 48), int))
        return (100 + 15 * labels + rng.normal(0, 5, labels.shape)).astype(np.uint8), labels

    op = woperator.train([tiles(seed) for seed in range(3)], classes=True)
    assert woperator.evaluate(op, map(tiles, range(8, 28))).error < 0.01


@pytest.mark.parametrize("grey", [False, True])
def test_it_says_when_nothing_was_learned(grey):
    image = cells(0, count=0)[0] if grey else speckle(0, (160, 160))
    with pytest.warns(woperator.InputWarning, match="nothing was learned"):
        woperator.train([(image, speckle(1, image.shape, 0.3))])


@pytest.mark.parametrize("learn", [woperator.train, woperator.design])
def test_it_says_when_the_counted_pixels_hold_one_class(learn):
    image, ideal = cells(0)
    with pytest.warns(woperator.InputWarning, match="hold one class: all are black"):
        assert not learn([(image, ideal, ~ideal)]).apply(image).any()


def test_strokes_across_fine_lines_teach_them_to_the_pixel():
    grey, ideal = printed_page(0, (400, 400))
    y, x = np.indices(grey.shape)
    strokes = (ideal + 1) * ((y % 37 == 5) & (x % 100 < 70))
    op, (new, wanted) = woperator.train([(grey, strokes)], unlabelled=0), printed_page(3)
    assert np.mean(op.apply(new) != wanted + 1) < 0.005
