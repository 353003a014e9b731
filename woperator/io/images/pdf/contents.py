"""What a PDF page draws, found without decoding or rendering anything."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pikepdf

SLACK = 0.75  # points by which a page that is meant to fit its scan may miss it

_PAINTS = {"S", "s", "f", "F", "f*", "B", "B*", "b", "b*", "sh"}
_SHOWS = {"Tj", "TJ", "'", '"'}
_OTHERS = "q Q cm gs Tr rg k cs scn SCN re m l c v y W W* n BMC BDC EMC Do BI ID EI"
_OPERATORS = " ".join([*_PAINTS, *_SHOWS, _OTHERS])
_INVISIBLE_TEXT, _HIDDEN_ANNOTATION, _DEEPEST = 3, 0b100010, 40
_SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
_MALFORMED = (AttributeError, LookupError, TypeError, ValueError)  # viewers pass over such things


class Placed(NamedTuple):
    """An image or a mask. Boxes are two rows: the least x and y, and the greatest."""

    stream: Any
    matrix: np.ndarray  # takes a row (x, y, 1) from the unit square to the page
    is_plain: bool  # whether it is drawn as it is: unmasked, unblended and in no optional layer

    @property
    def size(self) -> np.ndarray:
        return np.array([int(self.stream.Width), int(self.stream.Height)])

    @property
    def box(self) -> np.ndarray:
        return box_of(_SQUARE, self.matrix)

    @property
    def is_stencil(self) -> bool:
        return self.stream.get("/ImageMask") is True


@dataclass
class Contents:
    images: list[Placed] = field(default_factory=list)  # without those that another covers
    streams: dict[object, Any] = field(default_factory=dict)  # of all images and masks, once each
    has_marks: bool = False  # whether type, drawings or annotations show
    has_text: bool = False  # even hidden
    sets_colour: bool = False


@dataclass(frozen=True)
class _State:
    matrix: np.ndarray
    clip: np.ndarray  # a box within which nothing is cut off
    text_mode: int = 0
    is_plain: bool = True


def contents_of(pdf: Any, page: Any, box: np.ndarray) -> Contents:
    walk = _Walk(pdf, box)
    walk.run(page, page.obj.get("/Resources"), _State(np.eye(3), box))
    for annotation in annotations_of(page.obj):
        with suppress(*_MALFORMED):
            walk.annotation(annotation)
    return walk.found


def annotations_of(page: Any) -> list[Any]:
    listed = page.get("/Annots")
    entries = listed if isinstance(listed, pikepdf.Array) else ()
    return [entry for entry in entries if isinstance(entry, pikepdf.Dictionary)]


def box_of(points: Any, matrix: np.ndarray) -> np.ndarray:
    moved = _moved(points, matrix)
    return np.array([moved.min(axis=0), moved.max(axis=0)])


def matrix_of(numbers: Any) -> np.ndarray:
    return np.column_stack([np.reshape([float(number) for number in numbers], (3, 2)), (0, 0, 1)])


def is_square_on(matrix: np.ndarray) -> bool:
    """Whether an image's sides run along the page's, be it turned or mirrored."""
    (a, b), (c, d) = np.abs(matrix[:2, :2])
    return bool(min(a + d, b + c) < 1e-4 * max(a + d, b + c))


class _Walk:
    def __init__(self, pdf: Any, box: np.ndarray) -> None:
        self.found, self._pdf, self._box = Contents(), pdf, box
        self._within: list[object] = []  # the forms being run, which must not call themselves
        self._patterns: set[object] = set()

    def run(self, owner: Any, resources: Any, state: _State) -> None:
        start, saved, layers, path = state, list[_State](), list[bool](), list[Any]()
        for operands, code in pikepdf.parse_content_stream(owner, _OPERATORS):
            operator = str(code)
            with suppress(*_MALFORMED):
                if operator in ("re", "m", "l", "c", "v", "y"):
                    path.append((operator, operands))
                elif operator in _PAINTS or operator == "n":
                    self.found.has_marks |= operator != "n"
                    path = []
                elif operator in _SHOWS:
                    self.found.has_text = True
                    self.found.has_marks |= state.text_mode != _INVISIBLE_TEXT
                elif operator == "q":
                    saved.append(state)
                elif operator == "Q":
                    state = saved.pop()
                elif operator == "cm":
                    state = replace(state, matrix=matrix_of(operands) @ state.matrix)
                elif operator == "Tr":
                    state = replace(state, text_mode=int(operands[0]))
                elif operator in ("W", "W*"):
                    state = self._clipped(state, _corners(path))
                elif operator == "gs":
                    state = self._blended(state, resources.ExtGState[operands[0]], resources)
                elif operator in ("BMC", "BDC"):
                    layers.append(operands[0] == "/OC")
                elif operator == "EMC":
                    layers.pop()
                elif operator in ("Do", "INLINE IMAGE"):
                    drawn = self._drawn(operands[0], resources)
                    self._draw(drawn, resources, _unsure(state) if any(layers) else state)
                else:
                    self.found.sets_colour = True
                    if operator in ("scn", "SCN") and isinstance(operands[-1], pikepdf.Name):
                        self._pattern(resources.Pattern[operands[-1]], resources, start)

    def annotation(self, annotation: Any) -> None:
        """A link is not drawn here: it goes into the output, with its border."""
        is_hidden = int(annotation.get("/F", 0)) & _HIDDEN_ANNOTATION
        if is_hidden or annotation.get("/Subtype") in ("/Link", "/Popup"):
            return
        self.found.has_marks = True
        form = annotation.AP.N
        form = form if isinstance(form, pikepdf.Stream) else form[annotation.AS]
        low, high = box_of(_rectangle(*form.BBox), _own_matrix(form))
        left, right = box_of(_rectangle(*annotation.Rect), np.eye(3))
        if (high > low).all():
            x, y = scale = (right - left) / (high - low)
            fit = matrix_of((x, 0, 0, y, *(left - low * scale)))
            self._form(form, None, _State(fit, self._box, is_plain=False))

    def _drawn(self, operand: Any, resources: Any) -> Any:
        if isinstance(operand, pikepdf.Name):
            return resources.XObject[operand]
        stream = pikepdf.Stream(self._pdf, operand.read_raw_bytes())
        for key, value in operand.obj.items():
            stream[key] = value
        stream.Subtype = pikepdf.Name.Image
        return stream

    def _draw(self, stream: Any, resources: Any, state: _State) -> None:
        state = _unsure(state) if "/OC" in stream else state
        if stream.get("/Subtype") == "/Form":
            self._form(stream, resources, state)
            return
        if stream.get("/Subtype") != "/Image":
            return
        masks = [stream.get(key) for key in ("/Mask", "/SMask")]
        parts = [stream, *(mask for mask in masks if isinstance(mask, pikepdf.Stream))]
        sides = (part.get(key) for part in parts for key in ("/Width", "/Height"))
        if not all(isinstance(side, int | Decimal) and side >= 1 for side in sides):
            raise OSError("an image in it has no size")
        is_masked = any(mask is not None for mask in masks) or stream.get("/SMaskInData", 0)
        image = Placed(stream, state.matrix, state.is_plain and not is_masked)
        low, high = image.box.clip(*self._box)
        if not (high > low).all() or not np.linalg.det(state.matrix):
            return
        is_opaque = image.is_plain and not image.is_stencil and is_square_on(image.matrix)
        if is_opaque and np.abs(image.box.clip(*state.clip) - self._box).max() < SLACK:
            self.found.images, self.found.has_marks = [], False
        self.found.images += [image._replace(stream=part) for part in parts]
        self.found.streams |= {part.objgen: part for part in parts}

    def _form(self, form: Any, resources: Any, state: _State) -> None:
        if form.objgen in self._within or len(self._within) > _DEEPEST:
            return
        state = replace(state, matrix=_own_matrix(form) @ state.matrix)
        if "/BBox" in form:
            state = self._clipped(state, _rectangle(*form.BBox))
        self._within.append(form.objgen)
        try:
            self.run(form, form.get("/Resources", resources), state)
        finally:
            self._within.pop()

    def _pattern(self, pattern: Any, resources: Any, state: _State) -> None:
        self.found.has_marks = True
        if isinstance(pattern, pikepdf.Stream) and pattern.objgen not in self._patterns:
            self._patterns.add(pattern.objgen)
            self._form(pattern, resources, _unsure(state))

    def _blended(self, state: _State, settings: Any, resources: Any) -> _State:
        mask = settings.get("/SMask")
        if isinstance(mask, pikepdf.Dictionary):
            self._form(mask.G, resources, _unsure(state))
            return _unsure(state)
        is_normal = settings.get("/BM", "/Normal") in ("/Normal", "/Compatible")
        return state if is_normal and float(settings.get("/ca", 1)) >= 1 else _unsure(state)

    def _clipped(self, state: _State, corners: np.ndarray | None) -> _State:
        if corners is not None:
            points = _moved(corners, state.matrix)
            steps = np.abs(points - np.roll(points, 1, axis=0))
            if (steps.min(axis=1) < 1e-3).all():
                return replace(state, clip=box_of(corners, state.matrix).clip(*state.clip))
        self.found.has_marks = True  # any other shape has an edge, as a drawing does
        return _unsure(state)


def _unsure(state: _State) -> _State:
    return replace(state, is_plain=False)


def _own_matrix(form: Any) -> np.ndarray:
    return matrix_of(form.Matrix) if "/Matrix" in form else np.eye(3)


def _moved(points: Any, matrix: np.ndarray) -> np.ndarray:
    return np.asarray(points, float) @ matrix[:2, :2] + matrix[2, :2]


def _rectangle(*ends: Any) -> np.ndarray:
    left, bottom, right, top = map(float, ends)
    return _SQUARE * (right - left, top - bottom) + (left, bottom)


def _corners(path: list[tuple[str, Any]]) -> np.ndarray | None:
    """Those of a path that is one figure of four straight sides."""
    operators = "".join(operator for operator, _ in path)
    if operators == "re":
        x, y, width, height = map(float, path[0][1])
        return _rectangle(x, y, x + width, y + height)
    if operators in ("mlll", "mllll"):
        return np.array([[float(number) for number in point] for _, point in path])
    return None
