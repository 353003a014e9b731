"""Write the tutorial's pictures and their scripted strokes, or draw the manual's pictures of them.

The pictures are scikit-image's ``immunohistochemistry`` and ``coins``. The strokes are
model-labelled: a language model looked at each, and at a first result, and chose the points below.

    python scripts/make_strokes.py                    # tissue.png, coins.png and their labels, here
    xvfb-run -a -s "-screen 0 1280x800x24" python scripts/make_strokes.py --docs
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
from PIL import Image, ImageColor, ImageDraw
from skimage import data

import woperator
from woperator.panel.legend import CLASS_COLOURS

#: For each class, lines through (x, y) points.
Lines = dict[int, list[list[tuple[int, int]]]]

GLAND, STROMA, EMPTY = 1, 2, 3
STROKES = {
    GLAND: [
        [(25, 70), (60, 130), (120, 185)],
        [(195, 40), (235, 120), (225, 205)],
        [(345, 30), (410, 90), (435, 170)],
        [(305, 170), (345, 235), (410, 265)],
        [(25, 225), (85, 310), (125, 400)],
        [(285, 345), (330, 350), (358, 400)],
        [(65, 440), (110, 490)],
        [(292, 85), (312, 130), (340, 175)],
        [(125, 35), (140, 75)],
    ],
    STROMA: [
        [(150, 275), (215, 280), (262, 240), (280, 200)],
        [(185, 345), (180, 420), (215, 470)],
        [(320, 285), (380, 315), (410, 375)],
        [(470, 20), (490, 110), (485, 200)],
        [(490, 260), (460, 320), (490, 370)],
        [(238, 345), (240, 410), (262, 465)],
        [(88, 228), (125, 290), (160, 350)],
        [(468, 130), (462, 210), (440, 285)],
        [(385, 345), (395, 430)],
    ],
    EMPTY: [
        [(8, 305), (30, 345), (25, 385)],
        [(10, 440), (22, 495)],
        [(312, 78), (338, 125), (368, 175)],
        [(448, 410), (442, 465)],
        [(75, 4), (120, 5)],
    ],
}
TABLE, COIN = 1, 2
COIN_STROKES = {
    TABLE: [
        [(8, 12), (130, 14), (290, 10)],
        [(10, 90), (150, 88), (370, 88)],
        [(72, 30), (73, 140), (72, 220)],
        [(305, 25), (304, 130), (311, 215)],
        [(100, 229), (225, 228), (370, 228)],
        [(145, 240), (143, 292), (250, 296)],
        [(315, 150), (336, 149), (366, 149)],
        [(311, 69), (325, 77), (345, 77), (360, 68), (369, 50)],
        [(138, 108), (130, 120), (130, 135), (139, 148), (154, 152), (170, 147)],
        [(25, 236), (14, 250), (13, 270), (24, 287), (45, 294)],
        [(190, 105), (206, 100), (222, 105), (232, 122)],
        [(22, 37), (16, 54), (23, 73), (44, 82)],
    ],
    COIN: [
        [(27, 54), (62, 54)],
        [(335, 20), (335, 68)],
        [(188, 124), (222, 124)],
        [(154, 111), (154, 142)],
        [(320, 194), (374, 194)],
        [(46, 236), (46, 284)],
        [(224, 263), (264, 263)],
    ],
}
_WIDTH, _SMALLEST_COIN = 5, 200


def strokes(by_label: Lines, shape: tuple[int, ...]) -> np.ndarray:
    canvas = Image.new("L", (shape[1], shape[0]))
    for label, lines in by_label.items():
        for line in lines:
            ImageDraw.Draw(canvas).line(line, fill=label, width=_WIDTH, joint="curve")
    return np.array(canvas)


def write_pair(folder: Path, name: str, pixels: np.ndarray, lines: Lines) -> tuple[Path, Path]:
    folder.mkdir(parents=True, exist_ok=True)
    image, labels = folder / f"{name}.png", folder / f"{name}_labels.png"
    Image.fromarray(pixels).save(image)
    Image.fromarray(strokes(lines, pixels.shape)).save(labels)
    return image, labels


def draw_objects(image: Path, labels: Path, output: Path) -> None:
    """The coins with their strokes, the objects found, and a histogram of their areas."""
    from matplotlib.figure import Figure
    from skimage.color import label2rgb
    from skimage.measure import label

    op = woperator.train([(image, labels)], unlabelled=0)
    table = woperator.measure(op, image, class_=COIN, min_size=_SMALLEST_COIN)
    parts = label(op.apply(image) == COIN)
    parts *= np.bincount(parts.ravel())[parts] >= _SMALLEST_COIN
    figure = Figure((9, 2.4), dpi=100, layout="constrained")
    painted, found, sizes = figure.subplots(1, 3)
    pixels = np.asarray(Image.open(image))
    colours = np.array(list(map(ImageColor.getrgb, CLASS_COLOURS))) / 255
    for axes, shown, alpha in ((painted, np.asarray(Image.open(labels)), 1), (found, parts, 0.4)):
        tinted = label2rgb(shown, pixels, colours, alpha, bg_color=None)
        axes.imshow(tinted)
        axes.set_axis_off()
    sizes.hist(table["area"], bins=10, edgecolor="white")
    sizes.set(xlabel="area, pixels", ylabel="coins")
    figure.savefig(output)
    _save_small(Image.open(output).copy(), output)


def draw_window(image: Path, labels: Path, output: Path) -> None:
    """A screenshot of the panel, once it has learned from the strokes."""
    from qtpy.QtWidgets import QApplication

    from woperator.panel.launching import open_window

    viewer, panel = open_window([image])
    viewer.window.resize(1120, 720)
    panel.session.load_strokes(labels)
    for label, name in {GLAND: "gland", STROMA: "stroma", EMPTY: "empty"}.items():
        panel.session.layers.legend.rename(label, name)
    panel.session.preview.results.set_outlines(True)
    panel.session.set_live(True)
    calm = 0
    while calm < 20:  # so that the last result is drawn
        QApplication.processEvents()
        time.sleep(0.02)
        calm = calm + 1 if panel.session.is_idle else 0
        if calm == 1:
            viewer.reset_view()
    if panel.session.operator is None:
        raise SystemExit("\n".join(panel.session.messages))
    _save_small(Image.fromarray(viewer.screenshot(canvas_only=False, flash=False)), output)
    viewer.close()


def _save_small(picture: Image.Image, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    picture.convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(path, optimize=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.split("\n")[0])
    parser.add_argument("--docs", action="store_true", help="draw the pictures of the manual")
    parser.add_argument("-o", "--output", type=Path, help="default: here, or docs/images")
    args = parser.parse_args()
    if not args.docs:
        write_pair(args.output or Path(), "tissue", data.immunohistochemistry(), STROKES)
        write_pair(args.output or Path(), "coins", data.coins(), COIN_STROKES)
        print("Wrote tissue.png and coins.png, and their strokes as NAME_labels.png")
        return
    folder = args.output or Path(__file__).parents[1] / "docs" / "images"
    with tempfile.TemporaryDirectory() as scratch:
        pair = write_pair(Path(scratch), "tissue", data.immunohistochemistry(), STROKES)
        draw_window(*pair, folder / "panel.png")
        pair = write_pair(Path(scratch), "coins", data.coins(), COIN_STROKES)
        draw_objects(*pair, folder / "objects.png")


if __name__ == "__main__":
    main()
