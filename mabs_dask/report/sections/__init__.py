"""The page's sections in order: for each, its figures and how to read them."""

import xarray as xr

from mabs_dask.io.exporting.ancestry import has_clones
from mabs_dask.report.clones.sections import CLONE_SECTIONS
from mabs_dask.report.section import Section
from mabs_dask.report.sections import checks, genotypes, mixture

_OF_CLONES = (*CLONE_SECTIONS, checks.left_over, checks.evidence, checks.residuals)
_OF_OTHERS = (
    mixture.known,
    mixture.weights,
    checks.windows,
    genotypes.sources,
    genotypes.patterns,
    checks.left_over,
    checks.evidence,
    checks.projection,
    checks.residuals,
)


def sections(result: xr.Dataset) -> list[Section]:
    """Those that the result has the variables for."""
    found = (build(result) for build in (_OF_CLONES if has_clones(result) else _OF_OTHERS))
    return [section for section in found if section is not None]
