"""The page's sections in order: for each, its figures and how to read them."""

import xarray as xr

from mabs_dask.io.exporting.ancestry import has_clones
from mabs_dask.io.exporting.groups import is_of_panel
from mabs_dask.report import groups
from mabs_dask.report.clones.sections import CLONE_SECTIONS
from mabs_dask.report.section import Section
from mabs_dask.report.sections import checks, genotypes, mixture

_OF_CLONES = (*CLONE_SECTIONS, checks.left_over, checks.evidence, checks.residuals)
_OF_PANELS = (groups.stack, groups.lineages)
_OF_OTHERS = (
    mixture.known,
    groups.stack,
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
    builders = _OF_CLONES if has_clones(result) else _OF_OTHERS
    found = (build(result) for build in (_OF_PANELS if is_of_panel(result) else builders))
    return [section for section in found if section is not None]
