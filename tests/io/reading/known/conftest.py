import warnings

import numpy as np
import pytest
import xarray as xr

from mabs_dask import InputError, InputWarning
from mabs_dask.pipeline.session import open_session


@pytest.fixture
def sites():
    """Data at sites such as "chr1 10 A T", or "chr1 10" without alleles."""

    def make(*rows):
        columns = dict(zip(("contig", "position", "ref", "alt"), zip(*map(str.split, rows))))  # noqa: B905
        coords = {name: ("variants", np.array(x, object)) for name, x in columns.items()}
        coords["position"] = "variants", np.array(columns["position"], int)
        return xr.Dataset({"y": (("variants", "samples"), np.zeros((len(rows), 2)))}, coords)

    return make


@pytest.fixture
def joined():
    """The data of a session with `known`. Its warnings are in `attrs`."""

    def join(data, known, alphabet="binary", output=None, **reading):
        given = {"overwrite": True, "progress": None, "storage_options": None}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InputWarning)
            with open_session(
                data, None, reading, output, "result", known=known, alphabet=alphabet, **given
            ) as session:
                return session.data

    return join


@pytest.fixture
def refused(joined):
    def message(*args, **options):
        with pytest.raises(InputError) as raised:
            joined(*args, **options)
        assert "\n" not in str(raised.value)
        return str(raised.value)

    return message


@pytest.fixture
def vcf(save):
    """A VCF from records such as "1 10 A T 0/0 0/1". A record after "!" fails FILTER."""

    def write(names, *records, name="known.vcf"):
        lines = ["##fileformat=VCFv4.2", *(f"##contig=<ID={contig}>" for contig in "12")]
        lines += ['##FILTER=<ID=low,Description="">']
        lines += ['##FORMAT=<ID=GT,Number=1,Type=String,Description="">']
        lines += [f"#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT {names}".replace(" ", "\t")]
        for record in records:
            contig, position, ref, alt, *calls = record.lstrip("!").split()
            status = "low" if record.startswith("!") else "PASS"
            fixed = [contig, position, f"rs{position}", ref, alt, ".", status, ".", "GT"]
            lines.append("\t".join(fixed + calls))
        return save("\n".join(lines) + "\n", name)

    return write
