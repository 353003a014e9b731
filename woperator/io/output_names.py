"""Refusing an output whose name promises something other than what would be written."""

import os

from ..support.errors import InputError
from .paths import FOREIGN_SUFFIXES, IMAGE_SUFFIXES, ZARR, PathLike, as_path, is_folder, suffix_of

#: Suffixes that a table may have, and a folder may not.
_TEXT_SUFFIXES = frozenset({".csv", ".tsv", ".txt"})
#: Those of well-known formats that are neither CSV nor among the pictures that we know.
_OTHER_SUFFIXES = frozenset(
    {
        *(".zip", ".gz", ".bz2", ".xz", ".zst", ".tar", ".tgz", ".7z", ".rar"),
        *(".geojson", ".roi", ".shp", ".gpkg", ".kml", ".wkt", ".qpdata", ".mod", ".star"),
        *(".stl", ".obj", ".ply", ".vtk", ".vti", ".swc"),
        *(".xlsx", ".xlsm", ".xls", ".ods", ".parquet", ".feather", ".arrow", ".fcs"),
        *(".json", ".jsonl", ".xml", ".yaml", ".yml", ".html", ".htm", ".docx"),
        *(".sqlite", ".db", ".pkl", ".pickle", ".rds", ".rdata", ".mat", ".npy", ".npz", ".wop"),
        *(".h5", ".hdf5", ".hdf", ".h5ad", ".nc", ".n5", ".ims", ".fits", ".eps", ".exr"),
        *(".czi", ".nd2", ".lif", ".oib", ".vsi", ".mrxs", ".dm3", ".dm4"),
        *(".dcm", ".nrrd", ".nhdr", ".mha", ".mhd", ".mgz", ".mnc"),
        *(".avi", ".mp4", ".mov", ".mkv"),
    }
)
_NOT_CSV_SUFFIXES = _OTHER_SUFFIXES | IMAGE_SUFFIXES | FOREIGN_SUFFIXES


def is_spelled_as_folder(output: PathLike) -> bool:
    """Tell whether an output is a folder already, or ends in a slash."""
    return is_folder(as_path(output)) or os.fspath(output).endswith(("/", os.sep))


def check_table_name(output: PathLike) -> None:
    """Refuse a name for a CSV file that is a folder's, or another format's."""
    if is_spelled_as_folder(output) or suffix_of(as_path(output)) in {*_NOT_CSV_SUFFIXES, ZARR}:
        raise InputError(f"cannot write {output}: the table is CSV; end its name in .csv")


def check_folder_name(output: PathLike) -> None:
    """Refuse a name for a new folder of images that is a file's, unless it ends in a slash."""
    suffix = suffix_of(as_path(output))
    if suffix in _NOT_CSV_SUFFIXES | _TEXT_SUFFIXES and not is_spelled_as_folder(output):
        raise InputError(
            f"cannot write {output}: that would be a folder of images, and no {suffix} file; "
            "choose another name, or end it with a slash"
        )


def check_report_name(output: PathLike) -> None:
    """Refuse a name for an HTML page that is a folder's, or another format's."""
    suffix = suffix_of(as_path(output))
    is_of_another_format = suffix in {*_NOT_CSV_SUFFIXES, ".csv", ".tsv", ZARR} - {".html", ".htm"}
    if is_spelled_as_folder(output) or is_of_another_format:
        raise InputError(f"cannot write {output}: the report is HTML; end its name in .html")
