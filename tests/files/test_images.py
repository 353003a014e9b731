import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import tifffile
from PIL import Image
from skimage import data

from encodings_of import encodings_of, picture
from woperator.image.raster import Channels, Raster
from woperator.image.thresholds import binarize
from woperator.io.images.converting import convert_file, plan_outputs
from woperator.io.images.reading import Page, read_image, read_pages, write_pages
from woperator.io.images.tiff import libtiff
from woperator.io.paths import IMAGE_SUFFIXES, VOLUME_SUFFIXES
from woperator.support.errors import InputError, InputWarning

BRIGHT = picture()
SHADES = np.random.default_rng(0).integers(0, 256, BRIGHT.shape, np.uint8)
PALETTE = np.array(
    [[9, 0, 0, 255], [0, 200, 0, 255], [0, 0, 90, 255], [7, 7, 7, 255], [255] * 4], "u1"
)
needs_libtiff = pytest.mark.skipif(not libtiff.is_available(), reason="libtiff is out of reach")


@pytest.fixture(scope="module")
def encoded(tmp_path_factory):
    return encodings_of(BRIGHT, tmp_path_factory.mktemp("encodings"))


def pixels_of(path, **options):
    (page,) = read_pages(path, **options)
    return page.pixels


def invert(raster, dpi, name):
    return ~binarize(raster.values)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("with_libtiff", [True, False])
def test_every_encoding_gives_the_same_picture(encoded, monkeypatch, with_libtiff):
    if not with_libtiff:
        monkeypatch.setattr(libtiff, "is_available", lambda: False)
    for path in encoded:
        pixels = pixels_of(path)
        assert pixels.dtype == bool or path.suffix == ".jpg", path.name
        assert np.array_equal(binarize(pixels).view(np.uint8), BRIGHT), path.name


def test_threads_read_alike_and_pillows_limit_is_neither_used_nor_changed(encoded, monkeypatch):
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 500)
    monkeypatch.setattr("woperator.image.raster._BAND_PIXELS", 400)
    paths = [path for path in encoded if path.suffix not in (".webp", ".gif")]
    with ThreadPoolExecutor(4) as pool:
        assert all(np.array_equal(binarize(p), BRIGHT) for p in pool.map(pixels_of, paths))
    assert Image.MAX_IMAGE_PIXELS == 500


def test_the_limit_names_its_option(encoded):
    for path in encoded:
        with pytest.raises(InputError, match="max_pixels"):
            pixels_of(path, max_pixels=BRIGHT.size - 1)


def test_a_huge_header_is_refused_before_decoding(tmp_path):
    (tmp_path / "huge.pbm").write_bytes(b"P4 900000 900000 ")
    with pytest.raises(InputError, match="over the limit"):
        read_image(tmp_path / "huge.pbm")


def test_a_truncated_file_never_gives_a_partial_picture(encoded, tmp_path, capfd):
    for path in encoded:
        whole, cut = path.read_bytes(), tmp_path / path.name
        for length in (0, 5, 20, len(whole) // 2, len(whole) * 9 // 10, len(whole) - 3):
            cut.write_bytes(whole[:length])
            try:
                assert np.array_equal(binarize(pixels_of(cut)), BRIGHT), (path.name, length)
            except InputError as error:
                assert path.name in str(error)
    assert capfd.readouterr().err == ""


def test_a_truncated_tiff_never_loses_pages(tmp_path, capfd):
    path = tmp_path / "pages.tif"
    write_pages(path, [Page(BRIGHT)] * 3)
    whole = path.read_bytes()
    for length in range(0, len(whole) - 16, 7):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError):
            list(read_pages(path))
    assert capfd.readouterr().err == ""


@needs_libtiff
@pytest.mark.parametrize("filler", [b"\0", b"\x02"])
@pytest.mark.parametrize("compression", ["group4", "group3", "tiff_adobe_deflate"])
def test_damage_inside_a_tiff_is_an_error(tmp_path, capfd, compression, filler):
    path = tmp_path / "page.tif"
    Image.fromarray(BRIGHT).save(path, compression=compression)
    whole = path.read_bytes()
    path.write_bytes(whole[:60] + filler * 30 + whole[90:])
    with pytest.raises(InputError, match="damaged"):
        read_image(path)
    assert capfd.readouterr().err == ""


@needs_libtiff
@pytest.mark.parametrize("dtype", ["u1", "f8"])
def test_missing_strips_are_an_error(tmp_path, dtype):
    tifffile.imwrite(tmp_path / "a.tif", BRIGHT.astype(dtype), rowsperstrip=8)
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+b") as tiff:
        tiff.pages[0].tags["ImageLength"].overwrite(80)
    with pytest.raises(InputError, match="damaged"):
        read_image(tmp_path / "a.tif")


def test_what_is_not_an_image(tmp_path):
    (tmp_path / "text.png").write_text("hello")
    for name, cause in (("text.png", "not a PNG"), ("gone.png", "no such file"), ("", "folder")):
        with pytest.raises(InputError, match=cause):
            read_image(tmp_path / name)


def test_all_the_public_files_read_and_twins_are_equal(shared):
    formats = shared / "formats"
    files = [path for path in formats.glob("*/*.*") if "LICENSE" not in path.name]
    files = [path for path in files if path.parent.name != "nifti"]  # which are no pictures
    first = {path: next(iter(list(read_pages(path)))).pixels for path in files}
    groups = [
        ["golang/bw-*"],
        ["golang/bmp_1bpp.*"],
        ["pillow/g4-fillorder-test.*"],
        ["pillow/hopper_1bit*.pbm"],
        ["pillow/hopper_8bit*.pgm"],
        ["pillow/hopper_bw_500.png", "pillow/hopper_g4_500.tif"],
        ["libtiff/miniswhite-1c-1b.*", "libtiff/palette-1c-1b.tiff"],
        *([f"pngsuite/bas[ni]{path.name[4:]}"] for path in formats.glob("pngsuite/basn*")),
    ]
    for patterns in groups:
        one, *others = (first[path] for pattern in patterns for path in formats.glob(pattern))
        assert others and all(np.array_equal(one, other) for other in others), patterns
    for path in formats.glob("pillow/g4_orientation_*.tif"):
        with Image.open(path) as image:
            assert np.array_equal(first[path], np.asarray(image))
    assert len(list(read_pages(formats / "pillow/g4-multi.tiff"))) == 3


def test_grey_files_say_how_they_were_thresholded(tmp_path):
    path = tmp_path / "grey.png"
    write_pages(path, [Page(data.page())])
    with pytest.warns(InputWarning, match="Otsu"):
        read_image(path)
    assert np.array_equal(read_image(path, threshold=100), data.page() > 100)


def test_deep_min_is_white_and_thumbnails(tmp_path):
    grey = data.page().astype(np.uint16) * 257
    with tifffile.TiffWriter(tmp_path / "a.tif") as tiff:
        tiff.write(~grey, photometric="miniswhite")
        tiff.write(grey[::8, ::8], subfiletype=1)
    assert np.array_equal(pixels_of(tmp_path / "a.tif"), data.page())


@pytest.mark.parametrize("suffix", ["png", "TIF", "pbm", "pgm", "ppm", "pnm", "bmp", "gif", "webp"])
def test_writing_is_lossless_or_refused(tmp_path, suffix):
    path = tmp_path / f"out.{suffix}"
    refused = {"pbm": 1, "pgm": 2, "gif": 2}.get(suffix, 3)
    images = [BRIGHT.T, data.page()[::2, ::2], data.astronaut()[:20, :30]]
    for image in images[:refused]:
        write_pages(path, [Page(image)])
        (page,) = read_pages(path)
        assert np.array_equal(page.pixels, image) and page.dpi is None
    for image in images[refused:]:
        with pytest.raises(InputError, match="cannot hold"):
            write_pages(path, [Page(image)])


@pytest.mark.parametrize("suffix", ["png", "tif", "bmp"])
def test_output_is_one_bit_and_keeps_its_dpi(tmp_path, suffix):
    path = tmp_path / f"out.{suffix}"
    write_pages(path, [Page((BRIGHT * np.uint8(255)).view(bool), (204.0, 98.0))])
    assert next(read_pages(path)).dpi == (204, 98)
    with Image.open(path) as image:
        assert image.mode == "1" and np.array_equal(np.asarray(image), BRIGHT)
        assert suffix != "tif" or (image.info["compression"], image.tag_v2[262]) == ("group4", 0)


def test_every_page_is_converted(tmp_path):
    pages = [
        Page(BRIGHT, (300, 300)),
        Page(data.page()),
        Page(data.text()),
        Page(BRIGHT.T, (72, 72)),
    ]
    write_pages(tmp_path / "in.tif", pages)
    pickle.loads(pickle.dumps(convert_file))(tmp_path / "in.tif", tmp_path / "out.tif", invert)
    for before, after in zip(pages, read_pages(tmp_path / "out.tif"), strict=True):
        assert np.array_equal(after.pixels, ~binarize(before.pixels)) and after.dpi == before.dpi
    with pytest.warns(InputWarning, match="4 pages"):
        assert np.array_equal(read_image(tmp_path / "in.tif"), BRIGHT)
    with pytest.raises(InputError, match="only TIFF"):
        convert_file(tmp_path / "in.tif", tmp_path / "out.png", invert)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.tif", "out.tif"]


def test_output_names(tmp_path):
    names = ["a.TIF", "b.jpg", "c.pgm", "d.pbm", "scan.001"]
    plan = plan_outputs([tmp_path / name for name in names], tmp_path / "out")
    assert [t.name for _, t in plan] == ["a.TIF", "b.png", "c.png", "d.pbm", "scan.001.png"]
    assert plan_outputs(["a.png"], tmp_path / "b.tif")[0][1] == tmp_path / "b.tif"
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("kind", "image"),
    [
        ("binary", BRIGHT),
        ("shades", SHADES),
        ("deep shades", SHADES * np.uint16(200)),
        ("colours", np.dstack([SHADES, ~SHADES, SHADES // 2])),
        ("colours", Raster(SHADES % 5, palette=PALETTE)),
        ("channels", Channels(np.dstack([SHADES] * 3))),
    ],
)
def test_in_a_folder_each_output_gets_a_suffix_that_holds_it(tmp_path, kind, image):
    names = [f"{suffix[1:]}{suffix}" for suffix in IMAGE_SUFFIXES - {".pdf"} - VOLUME_SUFFIXES]
    expected = Page(image).raster
    for _, target in plan_outputs(names, tmp_path, kind=kind):
        write_pages(target, [Page(image)])
        (page,) = read_pages(target)
        assert type(page.raster) is type(expected), target.name
        assert page.raster.values.dtype == expected.values.dtype, target.name
        assert np.array_equal(page.raster.values, expected.values), target.name
        assert expected.palette is None or np.array_equal(page.raster.palette[:5], PALETTE)


@pytest.mark.parametrize("suffix", ["png", "tif", "bmp", "gif", "ppm", "webp"])
def test_a_palette_picture_keeps_its_colours(tmp_path, suffix):
    indices = np.where(BRIGHT, 4, SHADES % 2).astype(np.uint8)
    write_pages(tmp_path / f"a.{suffix}", [Page(Raster(indices, palette=PALETTE))])
    with Image.open(tmp_path / f"a.{suffix}") as image:
        assert np.array_equal(image.convert("RGB"), PALETTE[indices, :3])
        assert suffix in ("ppm", "webp") or np.array_equal(image, indices)


def test_only_tiff_takes_channels(tmp_path):
    with pytest.raises(InputError, match="only TIFF holds 3 channels"):
        write_pages(tmp_path / "a.png", [Page(Channels(np.dstack([SHADES] * 3)))])


@pytest.mark.parametrize(
    ("inputs", "output", "cause"),
    [
        (["a.png"], "x.jpg", "JPEG is lossy"),
        (["a.png"], "x.jp2", "must end in"),
        (["a.png"], ".", "overwrite the input"),
        (["a.jpg"], "model.png", "overwrite the input"),
        (["a.png", "A.jpg"], "out", "would both be written"),
        (["a.png", "b.png"], "x.png", "name a folder"),
    ],
)
def test_refused_outputs(tmp_path, monkeypatch, inputs, output, cause):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=cause):
        plan_outputs(inputs, output, protect=["model.png"])


def test_a_binary_page_needs_no_heavy_import(tmp_path):
    write_pages(tmp_path / "a.tif", [Page(BRIGHT)])
    code = (
        "import sys; from woperator.io.images import converting;"
        "from woperator.io.pairs import pair;"
        "from woperator.io.foreign import featsel, window_files;"
        "converting.convert_file('a.tif', 'b.png', lambda pixels, *_: pixels);"
        "assert not {'numba', 'scipy', 'skimage', 'pypdfium2'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
