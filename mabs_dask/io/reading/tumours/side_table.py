"""A small table that a flag names."""

from collections.abc import Iterator

from mabs_dask.io.reading.detection import container
from mabs_dask.io.reading.files import File, locate
from mabs_dask.io.reading.options import Location, Options
from mabs_dask.io.reading.staging import stage
from mabs_dask.io.reading.tables.rows import Row, text_rows
from mabs_dask.io.reading.tables.table import read_head
from mabs_dask.io.reading.tables.workbook import sheet_rows


def open_rows(location: Location, options: Options) -> tuple[File, list[Row], Iterator[Row]]:
    """The file, its first rows and the rest. Of the input's settings, only the encoding applies."""
    file = stage(locate(location, options.storage_options), options.scratch)
    own = Options(encoding=options.encoding, scratch=options.scratch)
    rows = (sheet_rows if container(file, own) == "workbook" else text_rows)(file, own)
    return file, read_head(file, rows), rows
