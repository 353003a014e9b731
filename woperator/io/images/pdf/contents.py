"""Finding what a PDF page draws, without decoding or rendering anything.

A page's *content stream* is a list of operators, each after its operands. It may call *forms*,
which are content streams too. Lengths are in the page's units, and a box is 2 × 2: the least x
and y, and then the greatest.
"""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pikepdf

from .pdf_matrices import (
    UNIT_SQUARE,
    bounding_box,
    is_axis_aligned,
    matrix_from_numbers,
    rectangle_corners,
    scale_and_shift,
    transform_points,
)

_FIT_TOLERANCE = 0.75  # points by which a page that is meant to fit its scan may miss it
_STRAIGHT_TOLERANCE = 1e-3  # points by which the ends of a level or upright side may differ

_PATH_OPERATORS = {"re", "m", "l", "c", "v", "y"}
_PAINT_OPERATORS = {"S", "s", "f", "F", "f*", "B", "B*", "b", "b*", "sh"}
_SHOW_TEXT_OPERATORS = {"Tj", "TJ", "'", '"'}
_COLOUR_OPERATORS = {"rg", "k", "cs", "scn", "SCN"}
#: The operators that pikepdf is asked for. It gives BI, ID and EI together, as "INLINE IMAGE".
_PARSED_OPERATORS = " ".join(
    [
        *_PATH_OPERATORS,
        *_PAINT_OPERATORS,
        *_SHOW_TEXT_OPERATORS,
        *_COLOUR_OPERATORS,
        "n q Q cm Tr W W* gs BMC BDC EMC Do BI ID EI",
    ]
)

_INVISIBLE_TEXT_MODE = 3
_HIDDEN_ANNOTATION_FLAGS = 0b100010  # Hidden and NoView
_MAX_FORM_DEPTH = 40
#: What a malformed operator or annotation raises here. Viewers pass over those.
_MALFORMED_ERRORS = (AttributeError, LookupError, TypeError, ValueError)


class DrawnImage(NamedTuple):
    """An image, or an image's mask, and where a page draws it."""

    stream: Any  # its pikepdf object
    matrix: np.ndarray  # takes a row (x, y, 1) from the unit square to the page
    is_plain: bool  # whether it is drawn as it is: unmasked, unblended and in no optional layer

    @property
    def size(self) -> np.ndarray:
        """Return the stored width and height, in pixels."""
        return np.array([int(self.stream.Width), int(self.stream.Height)])

    @property
    def box(self) -> np.ndarray:
        """Return the least (x, y) and the greatest that the image reaches on the page."""
        return bounding_box(UNIT_SQUARE, self.matrix)

    @property
    def is_stencil(self) -> bool:
        """Return whether the image has no colours, but only says where the fill colour goes."""
        return self.stream.get("/ImageMask") is True


@dataclass
class PageContents:
    """The images that a PDF page draws, and whether it shows anything else."""

    images: list[DrawnImage] = field(default_factory=list)  # without those that another covers
    streams: dict[object, Any] = field(default_factory=dict)  # of all images and masks, once each
    has_marks: bool = False  # whether type, drawings or annotations show
    has_text: bool = False  # even hidden
    sets_colour: bool = False  # whether it chooses a colour that may not be grey


@dataclass(frozen=True)
class _GraphicsState:
    """The part of PDF's graphics state that decides where and how an image is drawn."""

    matrix: np.ndarray  # from the current coordinates to the page's
    clip: np.ndarray  # a box within which nothing is cut off
    text_mode: int = 0
    is_plain: bool = True  # whether things are drawn unmasked, unblended and in no optional layer

    def not_plain(self) -> "_GraphicsState":
        """Return this state, but marked as one in which an image may not show as it is stored."""
        return replace(self, is_plain=False)


@dataclass
class _StreamContext:
    """What the operators of one content stream have set up so far."""

    resources: Any  # the dictionary in which the stream's names are looked up
    initial_state: _GraphicsState
    state: _GraphicsState
    saved_states: list[_GraphicsState] = field(default_factory=list)
    #: For each open section of marked content, whether it is an optional layer.
    sections_are_optional: list[bool] = field(default_factory=list)
    #: The operators of the path that is being built, each with its operands.
    path: list[tuple[str, Any]] = field(default_factory=list)


def find_contents(pdf: Any, page: Any, page_box: np.ndarray) -> PageContents:
    """Find what a `page` of the pikepdf document `pdf` draws, in its annotations too.

    `page_box` is the least (x, y) and the greatest of the part of the page that shows.
    """
    interpreter = _ContentInterpreter(pdf, page_box)
    state = _GraphicsState(matrix=np.eye(3), clip=page_box)
    interpreter.run_stream(page, page.obj.get("/Resources"), state)
    for annotation in annotations_of(page.obj):
        with suppress(*_MALFORMED_ERRORS):
            interpreter.draw_annotation(annotation)
    return interpreter.contents


def annotations_of(page: Any) -> list[Any]:
    """Return the annotations in a page's dictionary, leaving out entries of the wrong type."""
    entries = page.get("/Annots")
    if not isinstance(entries, pikepdf.Array):
        return []
    return [entry for entry in entries if isinstance(entry, pikepdf.Dictionary)]


def fits_page(box: np.ndarray, page_box: np.ndarray) -> bool:
    """Return whether each edge of `box` lies within a fraction of a point of the page's edge."""
    return bool(np.abs(box - page_box).max() < _FIT_TOLERANCE)


class _ContentInterpreter:
    """An interpreter of one page's content streams, which notes in `contents` what they draw."""

    def __init__(self, pdf: Any, page_box: np.ndarray) -> None:
        self.contents = PageContents()
        self._pdf = pdf
        self._page_box = page_box
        self._running_forms: list[object] = []  # which must not call themselves
        self._seen_patterns: set[object] = set()

    def run_stream(self, owner: Any, resources: Any, state: _GraphicsState) -> None:
        """Interpret the operators of `owner`, a page or a form, skipping the malformed ones."""
        context = _StreamContext(resources, initial_state=state, state=state)
        for operands, operator in pikepdf.parse_content_stream(owner, _PARSED_OPERATORS):
            name = str(operator)
            with suppress(*_MALFORMED_ERRORS):
                self._run_operator(name, operands, context)

    def _run_operator(self, operator: str, operands: Any, context: _StreamContext) -> None:
        """Apply one operator to its stream's `context`, and note whatever it draws."""
        state = context.state
        if operator in _PATH_OPERATORS:
            context.path.append((operator, operands))
        elif operator in _PAINT_OPERATORS:
            self.contents.has_marks = True
            context.path = []
        elif operator == "n":  # end the path without painting it
            context.path = []
        elif operator in _SHOW_TEXT_OPERATORS:
            self.contents.has_text = True
            if state.text_mode != _INVISIBLE_TEXT_MODE:
                self.contents.has_marks = True
        elif operator == "q":  # save the state
            context.saved_states.append(state)
        elif operator == "Q":  # restore the state
            context.state = context.saved_states.pop()
        elif operator == "cm":  # transform the coordinates
            context.state = replace(state, matrix=matrix_from_numbers(operands) @ state.matrix)
        elif operator == "Tr":  # set how text is rendered
            context.state = replace(state, text_mode=int(operands[0]))
        elif operator in ("W", "W*"):  # clip to the path
            context.state = self._clip(state, _quadrilateral_corners(context.path))
        elif operator == "gs":  # take named settings, such as opacity
            settings = context.resources.ExtGState[operands[0]]
            context.state = self._apply_transparency(state, settings, context.resources)
        elif operator in ("BMC", "BDC"):  # open a section of marked content
            context.sections_are_optional.append(operands[0] == "/OC")
        elif operator == "EMC":  # close it
            context.sections_are_optional.pop()
        elif operator in ("Do", "INLINE IMAGE"):  # draw an image or a form
            stream = self._stream_to_draw(operands[0], context.resources)
            if any(context.sections_are_optional):
                state = state.not_plain()
            self._draw_object(stream, context.resources, state)
        else:  # one of the colour operators
            self.contents.sets_colour = True
            if operator in ("scn", "SCN") and isinstance(operands[-1], pikepdf.Name):
                pattern = context.resources.Pattern[operands[-1]]
                self._draw_pattern(pattern, context.resources, context.initial_state)

    def draw_annotation(self, annotation: Any) -> None:
        """Note what an annotation shows, by running its appearance within its rectangle.

        A link is not drawn here: it goes into the output, with its border.
        """
        is_hidden = int(annotation.get("/F", 0)) & _HIDDEN_ANNOTATION_FLAGS
        if is_hidden or annotation.get("/Subtype") in ("/Link", "/Popup"):
            return
        self.contents.has_marks = True
        form = annotation.AP.N  # its normal appearance
        if not isinstance(form, pikepdf.Stream):  # there is one for each state, as of a tick box
            form = form[annotation.AS]
        form_low, form_high = bounding_box(rectangle_corners(form.BBox), _form_matrix(form))
        target_low, target_high = bounding_box(rectangle_corners(annotation.Rect), np.eye(3))
        if (form_high > form_low).all():
            scale = (target_high - target_low) / (form_high - form_low)
            form_to_page = scale_and_shift(scale, shift=target_low - form_low * scale)
            state = _GraphicsState(form_to_page, clip=self._page_box, is_plain=False)
            self._draw_form(form, resources=None, state=state)

    def _stream_to_draw(self, operand: Any, resources: Any) -> Any:
        """Return the image or form that `operand` names, or a new stream of an inline image."""
        if isinstance(operand, pikepdf.Name):
            return resources.XObject[operand]
        stream = pikepdf.Stream(self._pdf, operand.read_raw_bytes())
        for key, value in operand.obj.items():
            stream[key] = value
        stream.Subtype = pikepdf.Name.Image
        return stream

    def _draw_object(self, stream: Any, resources: Any, state: _GraphicsState) -> None:
        """Run `stream` if it is a form, or note it if it is an image."""
        if "/OC" in stream:  # it belongs to an optional layer
            state = state.not_plain()
        subtype = stream.get("/Subtype")
        if subtype == "/Form":
            self._draw_form(stream, resources, state)
        elif subtype == "/Image":
            self._draw_image(stream, state)

    def _draw_image(self, stream: Any, state: _GraphicsState) -> None:
        """Note an image and its masks, unless it has no area on the page.

        If it hides the whole page, the images and marks that were drawn before it are forgotten.
        """
        masks = [stream.get("/Mask"), stream.get("/SMask")]  # the first may be a range of colours
        mask_streams = [mask for mask in masks if isinstance(mask, pikepdf.Stream)]
        image_and_masks = [stream, *mask_streams]
        if not all(map(_has_size, image_and_masks)):
            raise OSError("an image in it has no size")
        is_masked = any(mask is not None for mask in masks) or stream.get("/SMaskInData", 0)
        image = DrawnImage(stream, state.matrix, is_plain=state.is_plain and not is_masked)
        visible_low, visible_high = image.box.clip(*self._page_box)
        if not (visible_high > visible_low).all() or np.linalg.det(state.matrix) == 0:
            return
        is_opaque = image.is_plain and not image.is_stencil and is_axis_aligned(image.matrix)
        if is_opaque and fits_page(image.box.clip(*state.clip), self._page_box):
            self.contents.images = []
            self.contents.has_marks = False
        for part in image_and_masks:
            self.contents.images.append(image._replace(stream=part))
            self.contents.streams[part.objgen] = part

    def _draw_form(self, form: Any, resources: Any, state: _GraphicsState) -> None:
        """Run a form's content stream, unless it is already running or is nested too deeply.

        `resources` are the caller's, which serve if the form has none.
        """
        if form.objgen in self._running_forms or len(self._running_forms) > _MAX_FORM_DEPTH:
            return
        state = replace(state, matrix=_form_matrix(form) @ state.matrix)
        if "/BBox" in form:
            state = self._clip(state, rectangle_corners(form.BBox))
        self._running_forms.append(form.objgen)
        try:
            self.run_stream(form, form.get("/Resources", resources), state)
        finally:
            self._running_forms.pop()

    def _draw_pattern(self, pattern: Any, resources: Any, state: _GraphicsState) -> None:
        """Note a pattern as a mark. The first time that a tiling is used, run it for its images."""
        self.contents.has_marks = True
        if isinstance(pattern, pikepdf.Stream) and pattern.objgen not in self._seen_patterns:
            self._seen_patterns.add(pattern.objgen)
            self._draw_form(pattern, resources, state.not_plain())

    def _apply_transparency(
        self, state: _GraphicsState, settings: Any, resources: Any
    ) -> _GraphicsState:
        """Return `state`, as not plain if the ExtGState `settings` mask, blend or fade drawing.

        A soft mask is a form, which is run for its images.
        """
        soft_mask = settings.get("/SMask")
        if isinstance(soft_mask, pikepdf.Dictionary):
            self._draw_form(soft_mask.G, resources, state.not_plain())
            return state.not_plain()
        if settings.get("/BM", "/Normal") not in ("/Normal", "/Compatible"):  # the blend mode
            return state.not_plain()
        opacity = float(settings.get("/ca", 1))
        return state if opacity >= 1 else state.not_plain()

    def _clip(self, state: _GraphicsState, corners: np.ndarray | None) -> _GraphicsState:
        """Return `state` clipped to a shape, if that is a rectangle along the page's axes.

        `corners` are rows of (x, y) in the state's coordinates, or None if the shape is no
        quadrilateral. Any other shape has an edge, as a drawing does, so it counts as a mark and
        the state that is returned is not plain.
        """
        if corners is not None:
            points = transform_points(corners, state.matrix)
            side_extents = np.abs(points - np.roll(points, shift=1, axis=0))
            if (side_extents.min(axis=1) < _STRAIGHT_TOLERANCE).all():
                return replace(state, clip=bounding_box(corners, state.matrix).clip(*state.clip))
        self.contents.has_marks = True
        return state.not_plain()


def _has_size(image: Any) -> bool:
    """Return whether an image's stream states a width and a height of at least one pixel."""
    sides = image.get("/Width"), image.get("/Height")
    return all(isinstance(side, int | Decimal) and side >= 1 for side in sides)


def _form_matrix(form: Any) -> np.ndarray:
    """Return the 3 × 3 matrix from a form's coordinates to those of its caller."""
    return matrix_from_numbers(form.Matrix) if "/Matrix" in form else np.eye(3)


def _quadrilateral_corners(path: list[tuple[str, Any]]) -> np.ndarray | None:
    """Return the corners, as rows of (x, y), of a path that is one figure of four straight sides.

    `path` lists its operators, each with its operands. Any other path gives None.
    """
    operators = "".join(operator for operator, _ in path)
    operands = [numbers for _, numbers in path]
    if operators == "re":  # a rectangle
        x, y, width, height = map(float, operands[0])
        return rectangle_corners((x, y, x + width, y + height))
    if operators in ("mlll", "mllll"):  # a move and three lines, and perhaps a line back
        return np.array([list(map(float, point)) for point in operands])
    return None
