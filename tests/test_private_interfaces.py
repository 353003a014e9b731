"""What we use of libraries beyond what they promise. A failure here names what a release changed.

Each of these, if it changed, would otherwise cost a check, the cache or a picture in silence.
"""

import ctypes
import inspect
import io
import sys

import numpy as np
import pytest
import tifffile
from PIL import Image, TiffImagePlugin, features

from woperator.io.images.tiff import descriptions, grouping, libtiff

GREY = np.arange(99, dtype=np.uint8).reshape(9, 11)


def opened(*arrays, **options):
    buffer = io.BytesIO()
    with tifffile.TiffWriter(buffer, **options) as tiff:
        for array in arrays:
            tiff.write(array, photometric="minisblack")
    buffer.seek(0)
    return tifffile.TiffFile(buffer)


def test_numba_takes_our_cache(tmp_path, monkeypatch):
    """The cache passes over any exception, and so would never work again, unnoticed."""
    import numba

    from woperator.kernels import cache, jit

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cache, "_source_digest", lambda _: "sources")

    def twice(number):
        return 2 * number

    for _ in range(2):
        compiled = jit.kernel(twice)
        assert compiled(4) == 8 and isinstance(compiled._cache, cache._KernelCache)
    assert len(list(tmp_path.rglob("*.kernel"))) == 1
    assert sum(compiled.stats.cache_hits.values()) == 1


def test_numba_keeps_the_options_and_events_of_our_kernels():
    import numba

    from woperator.kernels import jit

    allocating = jit.inlined(lambda: np.zeros(3).sum())
    heard, before = [], jit._watch._paused_seconds
    with jit.compilation_announced(lambda: heard.append(1)), pytest.raises(numba.NumbaError):
        allocating.compile(())  # without reference counting, nothing can be allocated
    assert heard and jit._watch._paused_seconds > before


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere Pillow may hide its libtiff")
def test_pillows_libtiff_is_within_reach():
    version = tuple(map(int, features.version("libtiff").split(".")[:2]))
    assert ctypes.CDLL(Image.core.__file__)
    assert libtiff.is_available() == (version >= (4, 5))


def test_pillow_skips_its_limit_for_a_tiff_that_is_given_its_memory(monkeypatch):
    buffer = io.BytesIO()
    Image.fromarray(GREY).save(buffer, "TIFF", compression="tiff_lzw")
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 9)
    buffer.seek(0)
    image = TiffImagePlugin.TiffImageFile(buffer)
    image.im = Image.new(image.mode, image.size).im
    assert np.array_equal(image, GREY)


def test_tifffile_knows_the_kinds_that_we_name():
    """Where a series cannot be followed, its planes are read as pages, without an error."""
    for kind in grouping._DESCRIBED | descriptions._MICROSCOPES | {"fei"}:
        assert hasattr(tifffile.TiffPage, f"is_{kind}") and kind in tifffile.TIFF.FILE_FLAGS, kind
    source = inspect.getsource(inspect.getmodule(tifffile.TiffFile))
    for word in (*grouping._SLIDES, "Thumbnail", "Macro", "VoxelSizeX", "ColorNames"):
        assert f"'{word}'" in source or f'"{word}"' in source, word


@pytest.mark.parametrize("dialect", ["shaped", "imagej", "ome"])
def test_tifffile_describes_a_series_as_we_read_it(dialect):
    tiff = opened(np.stack([GREY] * 5), **{dialect: True})
    (found,) = tiff.series
    assert dialect in tiff.flags and found.kind == dialect and found.levels[0] is found
    assert found.keyframe.offset == 8 and not found.is_truncated and found.axes.endswith("YX")
    assert [page.offset for page in found] == [page.offset for page in tiff.pages]
    page = tiff.pages.first
    assert (page.shaped, page.chunks, page.chunked) == ((1, 1, 9, 11, 1), (9, 11), (1, 1))
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    assert tiff.filehandle.read(tiff.tiff.offsetsize) == bytes(4)
    assert (tiff.tiff.tagnosize, tiff.tiff.tagsize, tiff.tiff.tagformat1[1:]) == (2, 12, "HH")


def test_tifffile_takes_another_description_and_is_told_to_pass_over_kinds():
    tiff = opened(GREY, ome=True)
    other, file = tiff.ome_metadata.replace("Image0", "ours"), io.BytesIO()
    tiff.filehandle.seek(0)
    file.write(tiff.filehandle.read())
    file.seek(0)
    assert tifffile.TiffFile(file, omexml=other).series[0].name == "ours"
    file.seek(0)
    tiff = tifffile.TiffFile(file, is_ome=False, is_mmstack=False, is_ndtiff=False)
    assert tiff.series[0].kind != "ome" and not tiff.is_ome


def test_img2pdf_only_appends_an_images_data_to_other_bytes():
    img2pdf, pikepdf = pytest.importorskip("img2pdf"), pytest.importorskip("pikepdf")
    from woperator.io.images.pdf import pdf_writer as writing
    from woperator.io.images.reading import Page

    document, written = img2pdf.pdfdoc(img2pdf.Engine.internal, "1.5", nodate=True), io.BytesIO()
    writing._add_page(document, Page(GREY), (28_800, 9), io.BytesIO())
    document.tostream(written)
    with pikepdf.open(written) as pdf:
        (image,) = pdf.pages[0].Resources.XObject.values()
        assert image.read_bytes() == GREY.tobytes() and pdf.pages[0].UserUnit == 2


def test_pdfium_leaves_the_unit_to_us_and_pikepdf_names_inline_images_so():
    pdfium, pikepdf = pytest.importorskip("pypdfium2"), pytest.importorskip("pikepdf")
    pdf, written = pikepdf.new(), io.BytesIO()
    page = pdf.add_blank_page(page_size=(30, 20))
    page.UserUnit = 10
    page.Contents = pdf.make_stream(b"BI /W 1 /H 1 /CS /G /BPC 8 /F /AHx ID 7F> EI")
    pdf.save(written)
    assert pdfium.PdfDocument(written.getvalue())[0].get_bbox() == (0, 0, 30, 20)
    (((image,), operator),) = pikepdf.parse_content_stream(page, "BI ID EI")
    assert str(operator) == "INLINE IMAGE" and image.read_raw_bytes().strip() == b"7F>"
    assert (image.obj.Width, image.obj.Filter) == (1, "/ASCIIHexDecode")


def test_numba_compiles_an_inlined_function_once_and_leaves_its_optimizing_to_callers():
    from numba.core.codegen import CPUCodeLibrary

    from woperator.kernels import jit

    @jit.inlined
    def twice(number):
        return 2 * number

    caller = jit.numba.njit(lambda: twice(3) + twice(number=4))
    assert caller() == 14
    assert len(twice.signatures) == 1
    assert hasattr(CPUCodeLibrary, "_optimize_final_module")
