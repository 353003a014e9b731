import io
import struct
import zlib

import imagecodecs
import numpy as np
import pytest
from PIL import Image, PngImagePlugin

from woperator.io.images.converting import convert_file
from woperator.io.images.reading import read_pages
from woperator.support.errors import InputError

RNG = np.random.default_rng(0)
DEEP = RNG.integers(0, 65536, (33, 42, 4), np.uint16)
COLOUR = (DEEP[..., :3] >> 8).astype(np.uint8)
GREY = COLOUR[..., 0].copy()


@pytest.fixture
def pages_of(tmp_path):
    def read(data, **options):
        (tmp_path / "file").write_bytes(data)
        return list(read_pages(tmp_path / "file", **options))

    return read


def saved(array, kind, **options):
    buffer = io.BytesIO()
    Image.fromarray(array).save(buffer, kind, **options)
    return buffer.getvalue()


def png(rows, width, bits, colour_type, **chunks):
    header = struct.pack(">IIBBBBB", width, len(rows), bits, colour_type, 0, 0, 0)
    pixels = zlib.compress(b"".join(b"\0" + row.tobytes() for row in rows))
    parts = {"IHDR": header, **chunks, "IDAT": pixels, "IEND": b""}
    tagged = (kind.encode() + body for kind, body in parts.items())
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(part) - 4) + part + struct.pack(">I", zlib.crc32(part))
        for part in tagged
    )


@pytest.mark.parametrize("top", [1, 15, 100, 255, 256, 1023, 4095, 65535])
def test_a_pgm_is_scaled_as_by_pillow(pages_of, top):
    values = DEEP[..., 0].astype(int) % (top + 1)
    raw = b"P5 42 33\n# note\n%d\n" % top + values.astype(">u2" if top > 255 else "u1").tobytes()
    plain = b"P2 42 33 %d # P4\n" % top + " ".join(map(str, values.flat)).encode() + b"\n"
    pages = pages_of(raw + plain + raw)
    assert len(pages) == 3
    for page in pages:
        assert np.array_equal(page.raster.values, Image.open(io.BytesIO(raw)))


def test_deep_ppm_and_floats(pages_of):
    (page,) = pages_of(b"P6 42 33 65535\n" + DEEP[..., :3].astype(">u2").tobytes())
    assert np.array_equal(page.raster.values, DEEP[..., :3])
    floats = np.where(GREY > 9, GREY / 7, np.nan).astype(np.float32)
    assert np.array_equal(pages_of(saved(floats, "PPM"))[0].raster.values, floats, equal_nan=True)


def test_pbm_images_end_to_end_are_pages(pages_of, tmp_path):
    images = [GREY > 99, GREY.T > 50, GREY > 200]
    data = b"".join(saved(image, "PPM") for image in images)
    for page, image in zip(pages_of(data + b"\n"), images, strict=True):
        assert np.array_equal(page.pixels, image)
    convert_file(tmp_path / "file", tmp_path / "out.pbm", lambda raster, *_: raster)
    assert (tmp_path / "out.pbm").read_bytes() == data
    for cut in (1, len(saved(images[2], "PPM")) - 4):
        with pytest.raises(InputError, match="truncated"):
            pages_of(data[:-cut])


@pytest.mark.parametrize(("colour_type", "channels"), [(4, 2), (2, 3), (6, 4)])
def test_a_png_keeps_sixteen_bits(pages_of, colour_type, channels):
    (page,) = pages_of(png(DEEP[..., :channels].astype(">u2"), 42, 16, colour_type))
    assert np.array_equal(page.raster.values, DEEP[..., 0] if channels == 2 else DEEP[..., :3])
    assert channels == 3 or np.array_equal(page.raster.alpha, DEEP[..., channels - 1])


def test_a_transparent_shade_in_a_four_bit_png(pages_of):
    values = GREY >> 4
    (page,) = pages_of(png(values[:, ::2] << 4 | values[:, 1::2], 42, 4, 0, tRNS=b"\0\3"))
    assert np.array_equal(page.pixels, np.where(values == 3, 255, values * 17))


@pytest.mark.parametrize("add", ["add_itxt", "add_text"])
def test_huge_png_metadata_is_no_damage(pages_of, add):
    info = PngImagePlugin.PngInfo()
    getattr(info, add)("XML:com.adobe.xmp", "history " * 300_000, zip=True)
    assert np.array_equal(pages_of(saved(GREY, "PNG", pnginfo=info))[0].pixels, GREY)


def bmp(bits, palette, rows, width):
    start = 54 + len(palette)
    head = struct.pack("<2sI4xI", b"BM", start + rows.size, start)
    info = struct.pack("<IiiHH16xI4x", 40, width, -len(rows), 1, bits, len(palette) // 4)
    return head + info + palette + rows.tobytes()


def test_a_four_bit_bmp_of_labels(pages_of):
    labels = GREY[:, :40] >> 4
    palette = b"".join(bytes([n, n, n, 0]) for n in range(16))
    (page,) = pages_of(bmp(4, palette, labels[:, ::2] << 4 | labels[:, 1::2], 40))
    assert np.array_equal(page.pixels, labels)
    with pytest.raises(InputError, match="unsupported"):
        pages_of(bmp(64, b"", GREY[:, :40], 5))


@pytest.mark.parametrize(
    ("tags", "dpi"),
    [
        ({271: "camera"}, None),
        ({282: 300, 283: 300}, (300, 300)),
        ({282: 300, 283: 150, 296: 2}, (300, 150)),
        ({282: 100, 283: 50, 296: 3, 274: 6}, (127, 254)),
        ({282: 4, 283: 3, 296: 1}, None),
    ],
)
def test_a_jpeg_has_only_the_resolution_that_it_states(pages_of, tags, dpi):
    exif = Image.Exif()
    exif.update(tags)
    assert pages_of(saved(GREY, "JPEG", exif=exif))[0].dpi == dpi
    assert pages_of(saved(GREY, "JPEG", exif=exif, dpi=(90, 90)))[0].dpi == (90, 90)


@pytest.mark.parametrize("kind", ["MPO", "PNG", "GIF", "WEBP"])
def test_every_frame_is_a_page(pages_of, kind):
    frames = [np.full((16, 24), shade, np.uint8) for shade in (0, 255, 0)]
    more = [Image.fromarray(frame) for frame in frames[1:]]
    if kind == "MPO":
        more.append(Image.new("L", (6, 4)))  # a preview
    pages = pages_of(saved(frames[0], kind, save_all=True, append_images=more, lossless=True))
    assert [page.pixels.all() for page in pages] == [False, True, False]


@pytest.mark.parametrize("bare", [False, True])
@pytest.mark.parametrize("array", [GREY, COLOUR, DEEP[..., 0].copy(), np.dstack([COLOUR, GREY])])
def test_jpeg_2000(pages_of, array, bare):
    data = saved(array, "JPEG2000", no_jp2=bare)
    (page,) = pages_of(data)
    parts = [part for part in (page.raster.values, page.raster.alpha) if part is not None]
    assert np.array_equal(np.dstack(parts).squeeze(), array) and page.dpi is None
    with pytest.raises(InputError, match="max_pixels"):
        pages_of(data, max_pixels=GREY.size - 1)
    for length in (30, 100, len(data) // 2, len(data) - 20):
        with pytest.raises(InputError, match="truncated"):
            pages_of(data[:length])


def test_jpeg_2000_at_other_depths(pages_of):
    for bits, stored, expected in (
        (1, GREY >> 7, GREY > 127),
        (4, GREY >> 4, (GREY >> 4) * 17),
        (12, DEEP[..., :3] >> 4, DEEP[..., :3] >> 4),
    ):
        (page,) = pages_of(imagecodecs.jpeg2k_encode(stored, level=0, bitspersample=bits))
        assert page.raster.values.dtype == expected.dtype
        assert np.array_equal(page.raster.values, expected)


@pytest.mark.parametrize("kind", [b"resc", b"resd"])
def test_the_resolution_of_jpeg_2000(pages_of, kind):
    data = saved(GREY, "JPEG2000")
    start = data.index(b"jp2h") - 4
    end = start + int.from_bytes(data[start : start + 4])
    box = struct.pack(">I4sI4s4H2b", 26, b"res ", 18, kind, 150, 254, 400, 254, 4, 4)
    header = (end - start + len(box)).to_bytes(4) + data[start + 4 : end] + box
    assert pages_of(data[:start] + header + data[end:])[0].dpi == (400, 150)
