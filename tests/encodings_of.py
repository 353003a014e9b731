"""One binary picture, written in every way that people save such pictures."""

from pathlib import Path

import numpy as np
import tifffile
from PIL import Image

ORIENTATION, FILL_ORDER, PHOTOMETRIC = 274, 266, 262
#: How to store a picture so that a viewer which honours the orientation shows it upright.
STORED = {
    2: Image.Transpose.FLIP_LEFT_RIGHT,
    3: Image.Transpose.ROTATE_180,
    4: Image.Transpose.FLIP_TOP_BOTTOM,
    5: Image.Transpose.TRANSPOSE,
    6: Image.Transpose.ROTATE_90,
    7: Image.Transpose.TRANSVERSE,
    8: Image.Transpose.ROTATE_270,
}


def picture(seed=0, shape=(37, 53)):
    """Dark blocks and specks on white, with no symmetry, and a width that is not whole bytes."""
    rng = np.random.default_rng(seed)
    blocks = rng.random((shape[0] // 4 + 1, shape[1] // 4 + 1)) < 0.7
    return blocks.repeat(4, 0).repeat(4, 1)[: shape[0], : shape[1]] ^ (rng.random(shape) < 0.03)


def encodings_of(bright, folder):
    """Write a bool array with both values in it to `folder`, and return the paths.

    No two files share a stem. The JPEG files equal the picture only once they are thresholded.
    """
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    paths = []

    def new(name):
        paths.append(folder / name)
        return paths[-1]

    def tones(dark, light, dtype=np.uint8):
        return np.array([dark, light], dtype)[bright.astype(int)]

    def save(name, array, **options):
        Image.fromarray(array).save(new(name), **options)

    for suffix in ("png", "tif", "pbm", "bmp", "gif"):
        save(f"1-bit-{suffix}.{suffix}", bright)
    for suffix in ("png", "tif", "pgm", "bmp", "gif", "webp"):
        save(f"8-bit-{suffix}.{suffix}", tones(0, 255), lossless=True)
    for suffix in ("png", "tif", "pgm"):
        save(f"16-bit-{suffix}.{suffix}", tones(0, 65535, np.uint16))
    for suffix in ("png", "tif", "ppm", "bmp", "webp"):
        save(f"rgb-{suffix}.{suffix}", tones((20, 10, 120), (250, 240, 200)), lossless=True)
    save("labels.png", tones(0, 1))
    save("labels-16-bit.png", tones(0, 1, np.uint16))
    save("3-and-253.png", tones(3, 253))
    save("float-lzw.tif", tones(0, 1, np.float32), compression="tiff_lzw")
    save("rgb-lzw.tif", tones((0, 0, 0), (255, 255, 255)), compression="tiff_lzw")
    save("wrong-suffix.tif", bright, format="PNG")
    Image.fromarray(tones(0, 255)).convert("CMYK").save(new("cmyk.tif"))

    height, width = bright.shape
    for name, head, values in (
        ("plain-pbm.pbm", f"P1\n# a comment\n{width} {height}", tones(1, 0)),
        ("plain-pgm.pgm", f"P2\n{width} {height}\n1", tones(0, 1)),
    ):
        np.savetxt(new(name), values, fmt="%d", header=head, comments="")

    for order, indices, palette in (
        ("dark-first", tones(0, 1), [0, 0, 0, 255, 255, 255]),
        ("light-first", tones(1, 0), [255, 255, 255, 0, 0, 0]),
        ("coloured", tones(2, 0), [255, 255, 0, 9, 9, 9, 0, 0, 160]),
    ):
        image = Image.fromarray(indices)
        image.putpalette(palette)
        for suffix in ("png", "tif", "bmp", "gif"):
            image.save(new(f"palette-{order}-{suffix}.{suffix}"))

    save("alpha-black-ink.png", tones((0, 0, 0, 255), (0, 0, 0, 0)))
    save("alpha-white-ink.png", tones((255, 255, 255, 0), (255, 255, 255, 255)))
    save("alpha-grey.png", tones((0, 255), (0, 0)))
    save("alpha-tiff.tif", tones((0, 255), (0, 0)))
    save("alpha-opaque.png", tones((0, 0, 0, 255), (255, 255, 255, 255)))
    save("alpha-colour-key.png", tones(60, 0), transparency=0)
    image = Image.fromarray(tones(0, 1))
    image.putpalette([0, 0, 0, 0, 0, 0])
    image.save(new("alpha-palette.png"), transparency=1)

    for compression in ("group3", "group4", "tiff_ccitt", "packbits", "tiff_lzw", "raw"):
        for photometric in (0, 1):
            name = f"{compression}-photometric-{photometric}.tif"
            save(name, bright, compression=compression, tiffinfo={PHOTOMETRIC: photometric})
    save("fill-order-2.tif", bright, compression="group4", tiffinfo={FILL_ORDER: 2})
    save("many-strips.tif", bright, compression="group4", strip_size=32)
    for dtype, light in ((np.uint8, 255), (np.uint16, 65535), (np.float32, 1)):
        name = f"min-is-white-{dtype.__name__}.tif"
        tifffile.imwrite(new(name), tones(light, 0, dtype), photometric="miniswhite")
    for dtype, dark, light in (("f8", 0, 1), ("f2", 0, 1), ("i1", -1, 1), ("u4", 0, 2**32 - 1)):
        tifffile.imwrite(new(f"samples-{dtype}.tif"), tones(dark, light, dtype))
    tifffile.imwrite(new("rgb-16-bit.tif"), tones((0, 0, 0), (1, 1, 1), "u2"), photometric="rgb")
    tifffile.imwrite(new("big-endian.tif"), tones(1, 256, "u2"), byteorder=">")
    tifffile.imwrite(new("bigtiff.tif"), tones(0, 255), bigtiff=True)
    tifffile.imwrite(new("tiled.tif"), tones(0, 255), tile=(16, 16), compression="zlib")

    for orientation, turn in STORED.items():
        stored = Image.fromarray(tones(0, 255)).transpose(turn)
        tags = {ORIENTATION: orientation}
        stored.save(new(f"turned-{orientation}-grey.tif"), tiffinfo=tags)
        stored.convert("1").save(
            new(f"turned-{orientation}-g4.tif"), compression="group4", tiffinfo=tags
        )
        exif = Image.Exif()
        exif[ORIENTATION] = orientation
        stored.save(new(f"turned-{orientation}-png.png"), exif=exif)
        stored.save(new(f"turned-{orientation}-jpeg.jpg"), exif=exif, quality=90)
    save("jpeg-grey.jpg", tones(0, 255), quality=80)
    save("jpeg-colour.jpg", tones((0, 0, 0), (255, 255, 255)), quality=80)
    return paths
