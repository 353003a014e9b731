"""Numbered objects as pictures: each pixel is an index into a few colours."""

import numpy as np

from ..objects.matching import Matching

#: The colour of each fate. Its place here is its index, less one: 0 is the background.
FATES = {
    "matched": "#c4c8ce",
    "missed": "#0b63d6",
    "merged": "#9b3fc4",
    "split": "#1fa37c",
    "extra": "#e8500e",
}


def fates_of(matching: Matching, true: np.ndarray, found: np.ndarray) -> np.ndarray:
    """The true objects by what became of them, and found ones that answer to none."""
    fates = np.zeros(true.shape, np.uint8)
    for index, fate in enumerate(list(FATES)[:-1], 1):
        fates[np.isin(true, getattr(matching, fate))] = index
    explained = found[np.isin(true, np.append(matching.merged, matching.split))]
    fates[np.isin(found, np.setdiff1d(matching.extra, explained)) & (true == 0)] = len(FATES)
    return fates * ~_contacts(true)


def went_wrong(fates: np.ndarray) -> np.ndarray:
    return fates > 1


def tints_of(labels: np.ndarray, colours: int) -> np.ndarray:
    """From 1 to `colours` by turns, with a line of background where two objects touch."""
    return ((labels % colours + 1) * ((labels > 0) & ~_contacts(labels))).astype(np.uint8)


def _contacts(labels: np.ndarray) -> np.ndarray:
    contacts = np.zeros(labels.shape, bool)
    for own, lines in ((labels, contacts), (labels.T, contacts.T)):
        lines[1:] |= (own[1:] != own[:-1]) & (own[1:] > 0) & (own[:-1] > 0)
    return contacts
