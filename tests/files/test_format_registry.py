"""The registry of formats names code by strings, which no type checker follows."""

from pathlib import Path

import pytest

from woperator.io import formats


@pytest.mark.parametrize("entry", formats.FORMATS, ids=lambda entry: entry.suffixes[0])
def test_a_formats_code_can_be_imported(entry):
    for library in entry.reading_libraries + entry.writing_libraries:
        pytest.importorskip(library)
    assert entry.reader or entry.is_folder
    assert entry.writer or not entry.holds
    for reference in (entry.reader, entry.box_reader, entry.header_reader, entry.writer):
        assert reference is None or callable(formats.import_function(reference))


def test_no_two_formats_share_a_suffix():
    suffixes = [suffix for entry in formats.FORMATS for suffix in entry.suffixes]
    assert len(suffixes) == len(set(suffixes) - formats.FOREIGN_SUFFIXES)


def test_the_manual_names_every_format():
    manual = (Path(__file__).parents[2] / "docs" / "files.md").read_text("utf-8")
    assert [entry.name for entry in formats.FORMATS if entry.name not in manual] == []
