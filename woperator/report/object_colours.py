"""Numbered objects as pictures, in which each pixel is an index into a few colours."""

import numpy as np

from ..objects.matching import Matching

#: The colour of each fate: what became of a true object, or "extra" for a found one without any.
FATES = {
    "matched": "#c4c8ce",
    "missed": "#0b63d6",
    "merged": "#9b3fc4",
    "split": "#1fa37c",
    "extra": "#e8500e",
}
_TRUE_OBJECT_FATES = ("matched", "missed", "merged", "split")
_FATE_INDEX = {fate: index for index, fate in enumerate(FATES, start=1)}  # 0 is the background


def fates_of(matching: Matching, true: np.ndarray, found: np.ndarray) -> np.ndarray:
    """Paint each object with the index of its fate in `FATES`, from 1, as a uint8 image.

    `true` and `found` are the label images that were matched. Where an extra object overlaps a
    true one, the smaller is painted on top, so that both are seen. The background is 0, and so is
    a line between true objects that touch.
    """
    fates = np.zeros(true.shape, np.uint8)
    for fate in _TRUE_OBJECT_FATES:
        fates[np.isin(true, getattr(matching, fate))] = _FATE_INDEX[fate]
    fates[_contact_lines(true)] = 0
    is_extra = np.isin(found, matching.extra)
    extra_sizes = np.bincount(found[is_extra])[found[is_extra]]
    true_sizes = np.bincount(true.ravel())[true[is_extra]]
    is_on_top = (true[is_extra] == 0) | (extra_sizes <= true_sizes)
    fates[is_extra] = np.where(is_on_top, _FATE_INDEX["extra"], fates[is_extra])
    return fates


def is_wrong_fate(fates: np.ndarray) -> np.ndarray:
    """Return where an image of fates shows a missed, merged, split or extra object."""
    return fates > _FATE_INDEX["matched"]


def cycle_colours(labels: np.ndarray, colours: int) -> np.ndarray:
    """Give the objects of a label image the indices 1 to `colours` by turns, as a uint8 image.

    The background is 0, and so is a line between objects that touch.
    """
    is_coloured = (labels > 0) & ~_contact_lines(labels)
    return np.where(is_coloured, labels % colours + 1, 0).astype(np.uint8)


def _contact_lines(labels: np.ndarray) -> np.ndarray:
    """Return the object pixels that follow another object's pixel along the first or last axis."""
    contacts = np.zeros(labels.shape, bool)
    for labels_view, contacts_view in ((labels, contacts), (labels.T, contacts.T)):
        current = labels_view[1:]
        previous = labels_view[:-1]
        contacts_view[1:] |= (current != previous) & (current > 0) & (previous > 0)
    return contacts
