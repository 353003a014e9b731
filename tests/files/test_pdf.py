import io
import os
import shutil
import struct
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from PIL import Image

from encodings_of import picture
from woperator.image.raster import Raster
from woperator.io.images.converting import convert_file, plan_outputs
from woperator.io.images.finding import find_images
from woperator.io.images.reading import Page, read_pages, write_pages
from woperator.support.errors import InputError, InputWarning

img2pdf = pytest.importorskip("img2pdf")
pikepdf = pytest.importorskip("pikepdf")
pytest.importorskip("pypdfium2")

pytestmark = pytest.mark.filterwarnings("error::woperator.InputWarning")
needs_poppler = pytest.mark.skipif(not shutil.which("pdftoppm"), reason="poppler is not installed")

BRIGHT = picture(shape=(101, 147))
COLOUR = np.random.default_rng(0).integers(0, 256, (*BRIGHT.shape, 3), np.uint8)
GREY = COLOUR[..., 0].copy()
WHOLE_PAGE = b"q 147 0 0 101 0 0 cm /Im0 Do Q "


def saved(image, kind="PNG", dpi=(72, 72), **options):
    buffer = io.BytesIO()
    image = image if isinstance(image, Image.Image) else Image.fromarray(image)
    image.save(buffer, kind, dpi=dpi, **options)
    return buffer.getvalue()


def scan(path, *files, edit=None, **options):
    with pikepdf.open(io.BytesIO(img2pdf.convert(list(files)))) as pdf:
        if edit:
            edit(pdf, pdf.pages[0])
        pdf.save(path, **options)
    return path


def drawn(content):
    def edit(pdf, page):
        font = pikepdf.Dictionary(Subtype=pikepdf.Name.Type1, BaseFont=pikepdf.Name.Helvetica)
        page.Resources.Font = pikepdf.Dictionary(F=font)
        page.Contents = pdf.make_stream(content)

    return edit


def values_of(path, **options):
    (page,) = read_pages(path, **options)
    return page.raster.values


def same(raster, dpi, name):
    return raster


def by_poppler(path, dpi):
    subprocess.run(["pdftoppm", "-r", str(dpi), path, path.with_name("page")], check=True)
    return [np.asarray(Image.open(page)) for page in sorted(path.parent.glob("page-*.ppm"))]


def test_scans_are_read_with_their_own_pixels(tmp_path):
    files = [
        saved(BRIGHT, "TIFF", (204, 98), compression="group4"),
        saved(BRIGHT, dpi=(600, 600)),
        saved(GREY, dpi=(300, 300)),
        saved(COLOUR, dpi=(150, 150)),
        saved(Image.fromarray(COLOUR).quantize(7)),
        saved(COLOUR, "JPEG", (200, 200)),
        saved(GREY, "JPEG", (200, 200)),
        saved(COLOUR, "JPEG2000"),
    ]
    path = scan(tmp_path / "a.pdf", *files)
    with ThreadPoolExecutor(3) as pool:
        for pages in pool.map(lambda _: list(read_pages(path)), range(3)):
            for page, file in zip(pages, files, strict=True):
                image = Image.open(io.BytesIO(file))
                expected = np.asarray(image.convert("RGB") if image.mode == "P" else image)
                assert page.raster.values.dtype == expected.dtype
                assert np.array_equal(page.raster.values, expected)
                assert page.dpi == pytest.approx(image.info.get("dpi", (96, 96)), abs=0.1)


@pytest.mark.parametrize("turns", [1, 2, 3])
@pytest.mark.parametrize("image", [BRIGHT, COLOUR])
def test_a_page_is_turned_and_keeps_its_size(tmp_path, image, turns):
    file = saved(image, dpi=(200, 100))
    path = scan(
        tmp_path / "a.pdf", file, edit=lambda _, page: page.rotate(90 * turns, relative=True)
    )
    convert_file(path, tmp_path / "b.pdf", same)
    for (page,) in map(read_pages, (path, tmp_path / "b.pdf")):
        assert np.array_equal(page.raster.values, np.rot90(image, -turns))
        assert page.dpi == (200, 100)[:: -1 if turns % 2 else 1]


@pytest.mark.parametrize(
    ("matrix", "expected"),
    [
        (b"147 0 0 -101 0 101", GREY[::-1]),
        (b"-147 0 0 101 147 0", GREY[:, ::-1]),
        (b"0 147 -101 0 101 0", np.rot90(GREY)),
    ],
)
def test_an_image_that_is_mirrored_or_turned_within_a_form(tmp_path, matrix, expected):
    def edit(pdf, page):
        page.MediaBox = [0, 0, *expected.shape[::-1]]
        page.Contents = pdf.make_stream(matrix + b" cm /Im0 Do")
        form = page.as_form_xobject()
        form.write(matrix + b" cm /Im0 Do")
        page.Resources = pikepdf.Dictionary(XObject=pikepdf.Dictionary(Fm=form))
        page.MediaBox = [10, 20, 10 + 2 * expected.shape[1], 20 + 2 * expected.shape[0]]
        page.Contents = pdf.make_stream(b"2 0 0 2 10 20 cm /Fm Do")

    assert np.array_equal(values_of(scan(tmp_path / "a.pdf", saved(GREY), edit=edit)), expected)


def test_a_jbig2_scan(tmp_path):
    def recode(page):
        image, size = page.Resources.XObject.Im0, struct.pack(">2I8x", 147, 101)
        segments = {48: size + bytes(3), 38: size + b"\0\1" + image.read_raw_bytes()}  # as in G4
        data = b"".join(
            struct.pack(">I3BI", number, kind, 0, 1, len(body)) + body
            for number, (kind, body) in enumerate(segments.items())
        )
        image.write(data, filter=pikepdf.Name.JBIG2Decode)

    write_pages(tmp_path / "g4.pdf", [Page(BRIGHT, (300, 300))])
    with pikepdf.open(tmp_path / "g4.pdf") as pdf:
        recode(pdf.pages[0])
        pdf.save(tmp_path / "a.pdf")
    values = values_of(tmp_path / "a.pdf")
    assert values.dtype == bool and np.array_equal(values, BRIGHT)


def test_margins_crops_stencils_and_negatives(tmp_path):
    def boxed(*box):
        return lambda _, page: setattr(page, "MediaBox", list(box))

    def stencil(_, page):
        image = page.Resources.XObject.Im0
        del image.ColorSpace
        image.ImageMask = True

    def negative(_, page):
        page.Resources.XObject.Im0.Decode = [1, 0]

    for edit, expected in (
        (boxed(-5, -5, 152, 106), np.pad(BRIGHT, 5, constant_values=True)),
        (boxed(7, 1, 140, 91), BRIGHT[10:-1, 7:140]),
        (stencil, BRIGHT),
        (negative, ~BRIGHT),
    ):
        values = values_of(scan(tmp_path / "a.pdf", saved(BRIGHT), edit=edit))
        assert values.dtype == bool and np.array_equal(values, expected)


@pytest.mark.parametrize(
    "content",
    [WHOLE_PAGE + b"BT 3 Tr /F 30 Tf (ink) Tj ET", b"BT /F 30 Tf (ink) Tj ET " + WHOLE_PAGE],
)
def test_a_text_layer_does_not_show_and_its_loss_is_told(tmp_path, content):
    path = scan(tmp_path / "a.pdf", saved(BRIGHT), edit=drawn(content))
    assert np.array_equal(values_of(path), BRIGHT)
    with pytest.warns(InputWarning, match=r"text layer of .*a\.pdf is left behind"):
        convert_file(path, tmp_path / "b.pdf", same)


def test_other_pages_are_rendered_with_a_warning(tmp_path):
    path = scan(tmp_path / "a.pdf", saved(GREY), edit=drawn(b"1 0 0 rg 0 0 72 101 re f"))
    with pytest.warns(InputWarning, match="rendered at 300 dpi"):
        values = values_of(path)
    assert values.shape == (421, 613, 3)
    assert (values[:, :299] == (255, 0, 0)).all() and (values[:, 301:] == 255).all()

    path = scan(tmp_path / "a.pdf", saved(GREY), edit=drawn(WHOLE_PAGE + b"0 0 9 101 re f"))
    with pytest.warns(InputWarning, match="rendered at 300 dpi"):
        assert values_of(path).shape == (421, 613)

    edit = drawn(b"q 35.28 0 0 24.24 0 0 cm /Im0 Do Q 0 0 2.16 25 re f")
    with pytest.warns(InputWarning, match="rendered at 300 dpi"):
        values = values_of(scan(tmp_path / "a.pdf", saved(GREY, dpi=(300, 300)), edit=edit))
    assert not values[:, :9].any() and np.array_equal(values[:, 10:], GREY[:, 10:])


def test_the_limit_holds_before_anything_is_rendered(tmp_path, monkeypatch):
    monkeypatch.delattr("pypdfium2.raw.FPDF_RenderPageBitmap")
    for content in (WHOLE_PAGE, b"0 0 9 9 re f"):
        with pytest.raises(InputError, match="max_pixels"):
            path = scan(tmp_path / "a.pdf", saved(GREY), edit=drawn(content))
            values_of(path, max_pixels=GREY.size - 1)

    def huge_but_drawn_small(pdf, page):
        drawn(b"/Im0 Do")(pdf, page)
        page.Resources.XObject.Im0.Width = page.Resources.XObject.Im0.Height = 60_000

    with pytest.raises(InputError, match="an image in"):
        values_of(scan(tmp_path / "a.pdf", saved(GREY), edit=huge_but_drawn_small))


def test_encrypted_and_damaged_files(tmp_path):
    path = tmp_path / "a.pdf"
    scan(path, saved(GREY), encryption=pikepdf.Encryption(owner="a", user=""))
    assert np.array_equal(values_of(path), GREY)
    scan(path, saved(GREY), encryption=pikepdf.Encryption(owner="a", user="b"))
    with pytest.raises(InputError, match=r"a\.pdf: it is encrypted"):
        values_of(path)
    whole = scan(path, saved(GREY), saved(COLOUR), linearize=True).read_bytes()
    spoilt = whole[:9000] + bytes(40) + whole[9040:]
    for data in (whole[:9], whole[:9000], whole[:-900], spoilt, b"%PDF-1.4\n%%EOF"):
        path.write_bytes(data)
        with pytest.raises(InputError, match=r"a\.pdf: it is truncated or damaged"):
            list(read_pages(path))


@needs_poppler
@pytest.mark.parametrize("dpi", [72, 203, 300, 600])
def test_poppler_shows_what_was_written(tmp_path, dpi):
    palette = COLOUR[0, :5]
    indexed = Raster(GREY % 5, palette=np.column_stack([palette, palette[:, 0] | 255]))
    images = [BRIGHT, BRIGHT.T, GREY, GREY * np.uint16(257), COLOUR, indexed]
    shown = [BRIGHT * 255, BRIGHT.T * 255, GREY, GREY, COLOUR, palette[GREY % 5]]
    write_pages(tmp_path / "a.pdf", [Page(image, (dpi, dpi)) for image in images])
    for page, expected in zip(by_poppler(tmp_path / "a.pdf", dpi), shown, strict=True):
        assert page.shape[:2] == expected.shape[:2] and (page == np.atleast_3d(expected)).all()
    with pikepdf.open(tmp_path / "a.pdf") as pdf:
        assert not pdf.get_warnings()


@needs_poppler
@pytest.mark.parametrize("dpi", [203, 300])
def test_poppler_gives_pages_of_every_size_their_own_pixels(tmp_path, dpi):
    images = [picture(size, (size, 601 - size)) for size in range(530, 570)]
    write_pages(tmp_path / "a.pdf", [Page(image, (dpi, dpi)) for image in images])
    convert_file(tmp_path / "a.pdf", tmp_path / "b.pdf", same)
    for page, image in zip(by_poppler(tmp_path / "b.pdf", dpi), images, strict=True):
        assert np.array_equal(page[..., 0], image * 255)


def test_a_page_without_a_resolution(tmp_path):
    with pytest.warns(InputWarning, match="states no resolution"):
        write_pages(tmp_path / "a.pdf", [Page(BRIGHT)])
    assert np.array_equal(values_of(tmp_path / "a.pdf"), BRIGHT)


def test_written_pages_do_not_pile_up_in_memory_or_on_disk(tmp_path):
    visible_spools = 1 if os.name == "nt" else 0  # there, a file has a name until it is closed

    def pages():
        for _ in range(60):
            yield Page(COLOUR, (300, 300))
            assert len(list(tmp_path.iterdir())) == visible_spools

    write_pages(tmp_path / "a.pdf", [Page(COLOUR, (300, 300))])  # for its imports
    (tmp_path / "a.pdf").unlink()
    tracemalloc.start()
    write_pages(tmp_path / "a.pdf", pages())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (tmp_path / "a.pdf").stat().st_size / 3


def test_a_pdf_in_a_batch_stays_one_if_it_can(tmp_path):
    for kind, name in (("binary", "a.pdf"), ("colours", "a.pdf"), ("channels", "a.tif")):
        assert plan_outputs(["a.pdf"], tmp_path, kind=kind)[0][1].name == name


def test_without_the_extra(tmp_path, monkeypatch):
    path = scan(tmp_path / "a.pdf", saved(GREY))
    (tmp_path / "b.png").touch()
    monkeypatch.setitem(sys.modules, "pypdfium2", None)
    monkeypatch.setitem(sys.modules, "img2pdf", None)
    for attempt in (lambda: values_of(path), lambda: plan_outputs(["b.png"], tmp_path / "c.pdf")):
        with pytest.raises(InputError, match=r"pip install .*\[pdf\]"):
            attempt()
    with pytest.warns(InputWarning, match=r"passed over .*a\.pdf.*pip install"):
        assert find_images(tmp_path) == [tmp_path / "b.png"]
