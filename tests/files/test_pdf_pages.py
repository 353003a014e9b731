"""PDF pages that are more than one scanned image, and what a document has besides its pages."""

import base64
import io
import re
import shutil
import subprocess
import zlib

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

from woperator.image.raster import Raster
from woperator.io.images.converting import convert_file
from woperator.io.images.encoding import encode_group4
from woperator.io.images.reading import Page, read_pages, write_pages
from woperator.io.images.tiff import libtiff
from woperator.support.errors import InputError, collected_warnings

pikepdf = pytest.importorskip("pikepdf")
pytest.importorskip("img2pdf")
pytest.importorskip("pypdfium2")
Dictionary, Name = pikepdf.Dictionary, pikepdf.Name

needs_poppler = pytest.mark.skipif(not shutil.which("pdftoppm"), reason="poppler is not installed")

WIDTH, HEIGHT = 72, 48
WHOLE = (0, 0, WIDTH, HEIGHT)


def blobs(dpi, seed=0):
    """A binary picture of the page's size."""
    noise = np.random.default_rng(seed).normal(size=(HEIGHT * dpi // 72, WIDTH * dpi // 72))
    return ndimage.gaussian_filter(noise, dpi / 40) > 0


class Document:
    def __init__(self):
        self.pdf = pikepdf.new()
        self.new_page()

    def new_page(self):
        self.page, self._content = self.pdf.add_blank_page(page_size=(WIDTH, HEIGHT)), ""
        glyph = self.pdf.make_stream(b"9 0 0 0 8 9 d1 0 0 m 8 0 l 4 9 l f")
        font = Dictionary(
            Type=Name.Font,
            Subtype=Name.Type3,
            FontBBox=[0, 0, 8, 9],
            FontMatrix=[0.1, 0, 0, 0.1, 0, 0],
            CharProcs=Dictionary(a=glyph),
            Encoding=Dictionary(Differences=[97, Name.a]),
            FirstChar=97,
            LastChar=97,
            Widths=[9],
        )
        self.page.Resources = Dictionary(
            Font=Dictionary(F=self.pdf.make_indirect(font)),
            ExtGState=Dictionary(Half=Dictionary(ca=0.5), Multiply=Dictionary(BM=Name.Multiply)),
            XObject=Dictionary(),
        )

    def image(self, values, **entries):
        is_binary = values.dtype == bool
        data = np.packbits(values, axis=1) if is_binary else values
        if not entries.get("ImageMask"):
            entries["ColorSpace"] = Name.DeviceRGB if values.ndim == 3 else Name.DeviceGray
        return self.pdf.make_stream(
            zlib.compress(data.tobytes()),
            Subtype=Name.Image,
            Filter=Name.FlateDecode,
            Width=values.shape[1],
            Height=len(values),
            BitsPerComponent=1 if is_binary else 8,
            **entries,
        )

    def form(self, content, box=WHOLE, **entries):
        return self.pdf.make_stream(content.encode(), Subtype=Name.Form, BBox=box, **entries)

    def add(self, content):
        self._content += content + "\n"
        self.page.Contents = self.pdf.make_stream(self._content.encode())

    def draw(self, image, place=WHOLE, before=""):
        name, (x, y, width, height) = f"/X{len(self.page.Resources.XObject)}", place
        self.page.Resources.XObject[name] = image
        self.add(f"q {before} {width:f} 0 0 {height:f} {x:f} {y:f} cm {name} Do Q")

    def strips(self, values, count, **entries):
        edges, step = np.linspace(0, len(values), count + 1).astype(int), HEIGHT / len(values)
        for top, bottom in zip(edges, edges[1:], strict=False):  # noqa: RUF007
            place = 0, HEIGHT - bottom * step, WIDTH, (bottom - top) * step
            self.draw(self.image(values[top:bottom], **entries), place)

    def type(self):
        self.add("BT /F 9 Tf 8 20 Td (aaaaaa) Tj ET")

    def annotate(self, kind, **entries):
        entries = {"Rect": [12, 12, 60, 36], "F": 4} | entries
        annotation = self.pdf.make_indirect(Dictionary(Type=Name.Annot, Subtype=kind, **entries))
        self.page.Annots = [*self.page.get("/Annots", ()), annotation]
        return annotation

    def field(self, **entries):
        field = self.annotate(Name.Widget, FT=Name.Tx, T="name", V="HHH", **entries)
        font = Dictionary(Type=Name.Font, Subtype=Name.Type1, BaseFont=Name.Helvetica)
        field.DA = "/Helv 18 Tf 0 g"
        self.pdf.Root.AcroForm = Dictionary(
            Fields=[field], DR=Dictionary(Font=Dictionary(Helv=font))
        )

    def saved(self, folder):
        self.pdf.save(folder / "in.pdf", compress_streams=False, fix_metadata_version=False)
        return folder / "in.pdf"


@pytest.fixture
def document():
    return Document()


def same(raster, dpi, name):
    return raster


def page_of(path):
    (page,) = read_pages(path)
    return page


def by_poppler(path, dpi):
    command = ["pdftoppm", "-cropbox", "-r", str(dpi), path]
    picture = subprocess.run(command, check=True, capture_output=True).stdout
    return np.asarray(Image.open(io.BytesIO(picture)), float)


def random_page(rng):
    """A document, and the resolution that its page needs."""
    document, needs = Document(), []

    def picture(colours=False):
        needs.append(int(rng.choice([72, 150, 300, 450])))
        bright = blobs(needs[-1], rng.integers(99))
        tints = rng.integers(0, 256, (2, 3) if colours else 2, np.uint8)
        return tints[bright.astype(int)] if colours or rng.random() < 0.5 else bright

    def mask():
        needs.append(int(rng.choice([150, 300, 600])))
        return blobs(needs[-1], rng.integers(99))

    def layer():
        key, stencil = [("Mask", True), ("SMask", False)][rng.integers(2)]
        cover = document.image(mask(), **({"ImageMask": True} if stencil else {}))
        document.draw(document.image(picture(colours=True), **{key: cover}))

    def stencils():
        document.add("0.7 0 0.2 rg")
        document.strips(mask(), rng.integers(1, 5), ImageMask=True)

    def wash():
        blend = rng.choice(["/Half gs", "/Multiply gs"])
        document.draw(document.image(picture(colours=True)), before=blend)

    shape = Dictionary(N=document.form("0 0 1 rg 9 9 m 60 9 l 30 40 l f"))
    marks = [
        document.type,
        lambda: document.annotate(Name.Stamp, AP=shape),
        lambda: document.field(AP=shape),
    ]
    document.strips(picture(rng.random() < 0.5), rng.choice([1, 1, 3, 8]))
    for step in rng.permutation([layer, stencils, wash, *marks])[: rng.integers(4)]:
        step()
        needs += [300] * (step in marks)
    page, unit = document.page, rng.choice([1, 1, 0.5, 3])
    page.Rotate, page.UserUnit = int(rng.integers(4)) * 90, float(unit)
    if rng.random() < 0.3:
        page.CropBox = [12, 12, 60, 48]
    return document, max(needs) / max(unit, 1)


@needs_poppler
@pytest.mark.parametrize("seed", range(40))
def test_an_output_looks_as_its_input_does(tmp_path, seed):
    document, dpi = random_page(np.random.default_rng(seed))
    source, target = document.saved(tmp_path), tmp_path / "out.pdf"
    convert_file(source, target, same)
    assert min(page_of(source).dpi) > dpi - 1
    before, after = (by_poppler(path, 600) for path in (source, target))
    assert before.shape == after.shape
    # Renderers enlarge a coarse image in different ways, which a blur of two points evens out.
    difference = np.abs(ndimage.gaussian_filter((before - after)[::3, ::3], (5, 5, 0)))
    assert difference.max() < 30 and difference.mean() < 4
    assert page_of(target).sheet.size == pytest.approx(page_of(source).sheet.size, abs=1e-3)


@pytest.mark.parametrize("dpi", [150, 600])
@pytest.mark.parametrize("kind", ["strips", "stencils", "Mask", "SMask"])
def test_fine_ink_keeps_its_own_pixels(tmp_path, document, kind, dpi):
    bright = np.random.default_rng(0).random(blobs(dpi).shape) < 0.5
    if kind != "strips":
        document.draw(document.image(np.full((24, 36, 3), (250, 240, 200), np.uint8)))
    if kind in ("strips", "stencils"):
        document.strips(bright, 7, ImageMask=kind == "stencils")
    else:
        mask = document.image(bright, ImageMask=True) if kind == "Mask" else document.image(~bright)
        document.draw(document.image(np.zeros((12, 18), np.uint8), **{kind: mask}))
    values = np.atleast_3d(page_of(document.saved(tmp_path)).raster.values)[..., 0]
    assert np.array_equal(values, bright if kind == "strips" else 250 * bright)


@pytest.mark.parametrize("where", ["inline", "form", "pattern", "soft mask", "stamp", "askew"])
def test_the_finest_image_is_found_wherever_it_is(tmp_path, document, where):
    image = document.image(blobs(450))
    holding = {"Resources": Dictionary(XObject=Dictionary(I=image))}
    form = document.form("72 0 0 48 0 0 cm /I Do", **holding)
    if where == "inline":
        digits = np.packbits(blobs(450), axis=1).tobytes().hex()
        document.add(f"72 0 0 48 0 0 cm BI /W 450 /H 300 /CS /G /BPC 1 /F /AHx ID {digits}> EI")
    elif where == "form":
        document.draw(form, (0, 0, 1, 1))
    elif where == "pattern":
        for key in ("/PatternType", "/PaintType", "/TilingType"):
            form[key] = 1
        form.XStep, form.YStep, document.page.Resources.Pattern = 72, 48, Dictionary(P=form)
        document.add("/Pattern cs /P scn 0 0 72 48 re f")
    elif where == "soft mask":
        form.Group = Dictionary(S=Name.Transparency, CS=Name.DeviceGray)
        document.page.Resources.ExtGState.M = Dictionary(
            SMask=Dictionary(S=Name.Luminosity, G=form)
        )
        document.add("/M gs 0 0 72 48 re f")
    elif where == "stamp":
        document.annotate(Name.Stamp, Rect=WHOLE, AP=Dictionary(N=form))
    else:
        document.draw(image, before="0.96 0.28 -0.28 0.96 0 0 cm")
    page = page_of(document.saved(tmp_path))
    assert page.dpi == (450, 450) and 0.2 < np.mean(page.raster.values == 0) < 0.6


@pytest.mark.parametrize("before", ["/Half gs", "/Multiply gs", "0 0 9 9 re W n", "/OC /L BDC"])
def test_type_under_an_image_that_may_not_hide_it_gets_300_dpi(tmp_path, document, before):
    document.type()
    document.draw(document.image(np.full((24, 36), 240, np.uint8)), before=before)
    assert page_of(document.saved(tmp_path)).dpi == (300, 300)


@pytest.mark.parametrize("clip", ["0 0 72 48 re", "0 0 m 72 0 l 72 48 l 0 48 l h"])
def test_a_scan_that_is_clipped_to_its_page_is_still_a_scan(tmp_path, document, clip):
    document.add("1 g 0 0 72 48 re f")
    document.draw(document.image(blobs(150)), before=f"{clip} W n")
    document.annotate(Name.Stamp, F=2)  # hidden
    with collected_warnings() as told:
        assert np.array_equal(page_of(document.saved(tmp_path)).raster.values, blobs(150))
    assert not told


def test_a_stencil_keeps_its_colour(tmp_path, document):
    document.draw(document.image(blobs(150), ImageMask=True), before="1 0 0 rg")
    assert (page_of(document.saved(tmp_path)).raster.values[~blobs(150)] == (255, 0, 0)).all()


def test_each_resolution_is_told_of_its_own_page(tmp_path, document):
    for dpi in (72, 600, 150):
        document.draw(document.image(blobs(dpi)))
        document.type()
        document.new_page()
    with collected_warnings() as told:
        assert [page.dpi[0] for page in read_pages(document.saved(tmp_path))] == [
            300,
            600,
            300,
            300,
        ]
    said = [re.findall(r"page (\d).* (\d+) dpi", str(warning))[0] for warning in told]
    assert said == [("1", "300"), ("2", "600")]


def test_a_tiny_fine_image_does_not_make_a_page_of_gigabytes(tmp_path, document, monkeypatch):
    monkeypatch.setattr("woperator.io.images.pdf.pixel_grid._MAX_GRID_PIXELS", 600 * 400)
    document.draw(document.image(blobs(150)), (0, 0, 0.3, 0.2))
    with collected_warnings() as told:
        assert page_of(document.saved(tmp_path)).dpi == (600, 600)
    assert "a small image in it is finer" in str(told[0])


@pytest.mark.filterwarnings("ignore:This document has 1 form widget")
@pytest.mark.parametrize("kind", ["drawn", "to be drawn", "not drawn", "without a form"])
def test_a_filled_field_shows(tmp_path, document, kind):
    document.draw(document.image(np.full((200, 300), 240, np.uint8)))
    shape = Dictionary(N=document.form("9 9 40 20 re f"))
    document.field(**({"AP": shape} if kind in ("drawn", "without a form") else {}))
    document.pdf.Root.AcroForm.NeedAppearances = kind == "to be drawn"
    if kind == "without a form":
        del document.pdf.Root.AcroForm
    values = page_of(document.saved(tmp_path)).raster.values
    assert values.ndim == 2 and np.count_nonzero(values[50:150, 50:250] < 99) > 1500
    assert np.median(values[50:150, 50:250]) == 240  # and is not highlighted


def encoded_as(kind, values, **options):
    buffer = io.BytesIO()
    Image.fromarray(values).save(buffer, kind, **options)
    return buffer.getvalue()


CODES = {
    "": lambda bright: (bright * np.uint8(255)).tobytes(),
    "FlateDecode": lambda bright: zlib.compress(CODES[""](bright)),
    "RunLengthDecode": lambda bright: b"".join(b"\0%c" % v for v in CODES[""](bright)) + b"\x80",
    "ASCII85Decode FlateDecode": lambda b: base64.a85encode(CODES["FlateDecode"](b)) + b"~>",
    "DCTDecode": lambda bright: encoded_as("JPEG", bright * np.uint8(255)),
    "FlateDecode DCTDecode": lambda bright: zlib.compress(CODES["DCTDecode"](bright)),
    "JPXDecode": lambda bright: encoded_as("JPEG2000", bright * np.uint8(255)),
    "CCITTFaxDecode": lambda bright: encode_group4(Raster(bright)),
}


@pytest.mark.parametrize("role", ["image", "SMask"])
@pytest.mark.parametrize("code", CODES)
def test_missing_rows_are_an_error(tmp_path, document, code, role):
    if code == "CCITTFaxDecode" and not libtiff.is_available():
        pytest.skip("libtiff is out of reach")
    bright, is_fax = blobs(150), code == "CCITTFaxDecode"
    image = document.image(bright if is_fax else bright * np.uint8(255))
    document.draw(image if role == "image" else document.image(bright & False, SMask=image))
    whole = CODES[code](bright)
    for data in (whole, whole[: len(whole) // 2], CODES[code](bright[:50])):
        image.write(data, filter=[Name(f"/{name}") for name in code.split()])
        if is_fax:
            image.DecodeParms = Dictionary(K=-1, Columns=150)
        if data is whole:
            shown = page_of(document.saved(tmp_path)).raster.values
            assert np.array_equal(shown > shown.max() / 2, bright if role == "image" else ~bright)
            continue
        with pytest.raises(InputError, match="truncated or damaged"):
            page_of(document.saved(tmp_path))


def test_bookmarks_links_labels_and_information_are_kept(tmp_path, document):
    pdf = document.pdf
    document.draw(document.image(blobs(150)))
    document.add("BT 3 Tr /F 9 Tf (secret) Tj ET")
    document.annotate(Name.Link, A=Dictionary(S=Name.URI, URI="https://example.org/"))
    document.annotate(Name.Link, Dest="end")
    document.field()
    document.new_page()
    document.page.Rotate, document.page.MediaBox = 90, [10, 20, 82, 68]
    place = pikepdf.Array([document.page.obj, Name.XYZ, 30, 40, 0])
    pdf.Root.Names = Dictionary(Dests=Dictionary(Names=["end", place]))
    pdf.Root.PageLabels = Dictionary(Nums=[0, Dictionary(S=Name.r), 1, Dictionary(P="A-")])
    with pdf.open_outline() as outline:
        outline.root.append(pikepdf.OutlineItem("Één", 0))
        outline.root[0].children.append(pikepdf.OutlineItem("Two", place))
    pdf.Root.Outlines.First.SE = Dictionary(Stm=pdf.pages[0].Contents)
    with pdf.open_metadata() as metadata:
        metadata["dc:title"], metadata["pdfaid:part"] = "A book", "2"
    source = document.saved(tmp_path)
    for name in ("out.pdf", "again.pdf"):
        convert_file(source, tmp_path / name, same)

    written = (tmp_path / "out.pdf").read_bytes()
    assert written == (tmp_path / "again.pdf").read_bytes() and b"secret" not in written
    with pikepdf.open(tmp_path / "out.pdf") as pdf:
        first, second = pdf.pages
        assert [page.label for page in pdf.pages] == ["i", "A-"] and pdf.docinfo.Title == "A book"
        assert pdf.open_metadata()["dc:title"] == "A book" and not pdf.open_metadata().pdfa_status
        (top,) = pdf.open_outline().root
        assert (top.title, top.destination[0].objgen) == ("Één", first.objgen)
        for place in (top.children[0].destination, pdf.Root.Names.Dests.Names[1]):
            assert (place[0].objgen, place[2], place[3]) == (second.objgen, 30, 40)
        assert second.Rotate == 90 and list(second.MediaBox[:2]) == [10, 20]
        out, within = first.Annots
        assert (out.A.URI, within.Dest) == ("https://example.org/", "end")
        assert list(out.Rect) == [12, 12, 60, 36] and "/AcroForm" not in pdf.Root


@pytest.mark.parametrize("shape", [(30, 70_000), (70_000, 30), (20, 20_000)])
def test_a_very_long_page_is_valid_and_is_read_back(tmp_path, shape):
    bright = np.random.default_rng(0).random(shape) < 0.5
    write_pages(tmp_path / "a.pdf", [Page(bright, (72, 72))])
    convert_file(tmp_path / "a.pdf", tmp_path / "b.pdf", same)
    for path in (tmp_path / "a.pdf", tmp_path / "b.pdf"):
        assert np.array_equal(page_of(path).raster.values, bright) and page_of(path).dpi == (72, 72)
        with pikepdf.open(path) as pdf:
            assert max(pdf.pages[0].MediaBox) <= 14_400 and pdf.pdf_version >= "1.6"


def test_a_page_that_no_viewer_draws_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"cannot write .* use \.tif"):
        write_pages(tmp_path / "a.pdf", [Page(np.ones((2, 2**17), bool), (300, 300))])
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("wrong", [7, [None], {}])
def test_nonsense_beside_the_pictures_does_no_harm_and_in_one_is_an_error(
    tmp_path, document, wrong
):
    image, target = document.image(blobs(150)), tmp_path / "out.pdf"
    document.draw(image)
    for key in ("/Metadata", "/Outlines", "/Names"):
        document.pdf.Root[key] = wrong
    document.page.Annots = wrong
    convert_file(document.saved(tmp_path), target, same)
    assert np.array_equal(page_of(target).raster.values, blobs(150))
    image.Width = 0 if wrong == 7 else wrong
    with pytest.raises(InputError, match="has no size"):
        page_of(document.saved(tmp_path))


@needs_poppler
@pytest.mark.parametrize("turns", range(4))
def test_poppler_shows_a_cropped_and_turned_output_pixel_for_pixel(tmp_path, document, turns):
    document.draw(document.image(blobs(300)), (10.3, 20.7, WIDTH, HEIGHT))
    document.page.MediaBox, inherited = [0, 0, 99, 99], document.pdf.Root.Pages
    inherited.CropBox, inherited.Rotate = [10.3, 20.7, 82.3, 68.7], 90 * turns
    convert_file(document.saved(tmp_path), tmp_path / "out.pdf", same)
    shown = by_poppler(tmp_path / "out.pdf", 300)[..., 0]
    assert np.array_equal(shown, 255 * np.rot90(blobs(300), -turns))
