"""Telling a file's format from its content, and opening it with that format's reader."""

import re
import zipfile

from mabs_dask.io.reading.blocks import Source, Stored
from mabs_dask.io.reading.files import VCF_STARTS, File, first_bytes, is_zarr_folder, plain_path
from mabs_dask.io.reading.options import Options
from mabs_dask.io.reading.parts.split import Split
from mabs_dask.io.reading.text import marked_encoding

_SYNC_LINE = re.compile(r"(^|[\r\n])[^#\s]\S*[ \t]+\d+[ \t]+\S+[ \t]+([\d.]+:){5}[\d.]")
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook; save it as xlsx or CSV",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard; unpack it, or use gzip",
    b"PAR1\x15": "a Parquet file; open it in Python and pass the DataFrame to mabs.fit",
    b"BAM\x01": "a BAM file; call variants or make a sync file from it first",
    b"%PDF": "a PDF document",
}


def container(file: File, options: Options) -> str:
    """One of zarr, netcdf, npy, vcf, sync, workbook and text; the last two hold tables."""
    if options.format in ("zarr", "vcz") or is_zarr_folder(file):
        if options.format not in (None, "zarr", "vcz"):
            raise file.error(f"this is a Zarr store, not --format {options.format}")
        return "zarr"
    if options.format in ("netcdf", "npy", "vcf", "sync"):
        return options.format
    if options.format is None and first_bytes(file, 256).startswith(VCF_STARTS):
        return "vcf"
    from mabs_dask.io.stores.netcdf import MAGIC  # with xarray, which a VCF can do without

    start = first_bytes(file, 1 << 21)
    if start.startswith(MAGIC):
        return "netcdf"
    for magic, what in _UNREADABLE.items():
        if start.startswith(magic):
            raise file.error(f"this is {what}")
    if start.startswith(b"PK\x03\x04"):
        try:
            with zipfile.ZipFile(plain_path(file, options.scratch)) as archive:
                return "workbook" if "xl/workbook.xml" in archive.namelist() else "zarr"
        except (zipfile.BadZipFile, NotImplementedError, ValueError):
            raise file.error("the workbook or zip file is truncated or damaged") from None
    if options.format is None:
        text = start.decode(marked_encoding(start[:256]) or "latin-1", errors="replace")
        if start.startswith(b"\x93NUMPY"):
            return "npy"
        if text.lstrip().startswith("##fileformat=VCF") or _has_vcf_header(text):
            return "vcf"
        if _SYNC_LINE.search(text):
            return "sync"
    return "text"


def open_input(file: File, options: Options, counts: bool = False) -> Source | Stored | Split:
    """With `counts`, the file holds read depths. Each reader is imported only when needed."""
    kind = container(file, options)
    if kind in ("zarr", "netcdf"):
        from mabs_dask.io.reading.arrays.stored import read_netcdf, read_zarr

        return (read_zarr if kind == "zarr" else read_netcdf)(file, options)
    if kind == "npy":
        from mabs_dask.io.reading.arrays.npy import read_npy

        return read_npy(file, options)
    if kind == "vcf":
        from mabs_dask.io.reading.vcf.counts import read_vcf

        return read_vcf(file, options)
    if kind == "sync":
        from mabs_dask.io.reading.formats.sync import read_sync

        return read_sync(file, options)
    return _open_table(file, kind == "workbook", options, counts)


def _has_vcf_header(text: str) -> bool:
    return "#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO" in text


def _open_table(file: File, workbook: bool, options: Options, counts: bool) -> Source:
    from mabs_dask.io.reading.formats.shapes import read_table
    from mabs_dask.io.reading.formats.tools import TOOLS
    from mabs_dask.io.reading.formats.wide import read_depths
    from mabs_dask.io.reading.tables.header import find_table
    from mabs_dask.io.reading.tables.rows import text_rows
    from mabs_dask.io.reading.tables.table import below, find_row, read_head
    from mabs_dask.io.reading.tables.workbook import sheet_rows

    rows = (sheet_rows if workbook else text_rows)(file, options)
    head = read_head(file, rows)
    for format, tool in TOOLS.items():
        if options.format in (None, format):
            index = find_row(head, tool.knows)
            if index is not None:
                return tool.read(below(file, head, index, rows, options.decimal), options)
            if options.format:
                raise file.error(f"found no header with the columns of --format {format}")
    return (read_depths if counts else read_table)(find_table(file, head, rows, options), options)
