"""A result or a prediction as files that other programs read."""

import os
from functools import partial
from pathlib import Path

import xarray as xr

from mabs_dask.errors import InputError
from mabs_dask.io.exporting import tables
from mabs_dask.io.exporting.ancestry import newick_text
from mabs_dask.io.exporting.fasta import fasta_obstacle, fasta_text
from mabs_dask.io.exporting.files import Content, beside, check_target, local_path, write_files
from mabs_dask.io.exporting.netcdf import write_netcdf
from mabs_dask.io.exporting.other_tools import machina_texts, with_fractions
from mabs_dask.io.exporting.sites import genotype_obstacle
from mabs_dask.io.exporting.vcf import vcf_text
from mabs_dask.io.stores.places import StorageOptions
from mabs_dask.io.stores.store import open_result

PathLike = str | os.PathLike[str]

_TABLES = {
    "weights": tables.weights_table,
    "groups": tables.groups_table,
    "sources": tables.sources_table,
    "frequencies": tables.frequencies_table,
    "windows": tables.windows_table,
    "variants": tables.variants_table,
    "fractions": tables.fractions_table,
    "clonevol": tables.clonevol_table,
    "fishplot": tables.fishplot_table,
}
_NOT_TABLES = {"vcf": ".sources.vcf", "newick": ".tree.nwk"}
# What each other kind of text is called, and how its name may end.
_ENDINGS = {
    "vcf": ("a VCF", [".vcf"]),
    "newick": ("a Newick file", [".nwk", ".newick", ".tree", ".tre"]),
    "fasta": ("a FASTA file", [".fasta", ".fa", ".fna", ".fas"]),
}
# The variable that each file of clones is made from, and the structures that give it.
_OF_CLONES = {
    "newick": ("parent", "tree"),
    "variants": ("clone", "tree or clusters"),
    "fractions": ("prevalence", "tree or clusters"),
    "clonevol": ("variant_ccf", "tree or clusters"),
    "fishplot": ("parent", "tree"),
    "machina": ("parent", "tree"),
}
_SEPARATORS = {".tsv": "\t", ".txt": "\t", ".csv": ","}


def export(
    result: xr.Dataset | PathLike,
    *,
    weights: PathLike | None = None,
    groups: PathLike | None = None,
    sources: PathLike | None = None,
    vcf: PathLike | None = None,
    windows: PathLike | None = None,
    netcdf: PathLike | None = None,
    newick: PathLike | None = None,
    variants: PathLike | None = None,
    fractions: PathLike | None = None,
    clonevol: PathLike | None = None,
    fishplot: PathLike | None = None,
    machina: PathLike | None = None,
    frequencies: PathLike | None = None,
    fasta: PathLike | None = None,
    reference: PathLike | None = None,
    output: PathLike | None = None,
    overwrite: bool = False,
    storage_options: StorageOptions | None = None,
) -> list[Path]:
    """Write a result or a prediction as text or as NetCDF. Returns the files written.

    Rows are streamed, so memory does not grow with their number, and no file appears until all
    are complete. A table's name ends in `.tsv`, `.txt` or `.csv`, a VCF's in `.vcf`, and either
    may go on with `.gz`. Given a store's path and no file names, it writes every text that the
    result allows next to the store, but for `frequencies`, `fasta` and those for other programs:
    `out.weights.tsv`, `out.sources.tsv` and so on for `out.zarr`.

    Parameters
    ----------
    result
        What `fit` or `open_result` returned, or what `open_result` takes.
    weights
        A table with one line for each sample (in each window).
    groups
        The same with the shares of groups, for a fit with `groups`.
    sources
        A table with one line for each variant.
    vcf
        The sources as genotypes, one column for each component. The variants need sites.
    windows
        A table with one line for each window of a result in windows.
    netcdf
        The whole result as a NetCDF-4 file, whose name ends in `.nc`. `open_result` opens it.
    newick
        The tree of clones, for `structure="tree"`, in a file whose name ends in `.nwk`.
    variants
        A table with each variant's clone, its probability, and the variant's reads and CCFs.
    fractions
        A table with one line for each clone and sample: the shares of cells, and the parent.
    clonevol
        A table of variants for ClonEvol.
    fishplot
        A table of parents and percentages for fishplot.
    machina
        The prefix of MACHINA's three inputs: `a` gives `a.tree`, `a.labeling` and `a.tsv`.
    frequencies
        A table with one line for each variant, and its fitted value F·ω in each sample.
    fasta
        Each component's sequence, with N where a base is in doubt, two alleles are claimed, or
        the data say that there were no reads. The name ends in `.fasta` or `.fa`.
    reference
        For `fasta`, the local FASTA file that the reads were aligned to. It may be gzipped.
    output
        In place of file names, the prefix of all the texts: `a` gives `a.weights.tsv` and so on.
    overwrite
        Replace files that exist. The result's inputs and Zarr stores are never written to.
    storage_options
        For fsspec, where `result` is a URL. The files written are local.
    """
    dataset = result
    if not isinstance(dataset, xr.Dataset):
        dataset = open_result(_as_path(result), storage_options=storage_options)
    if "weights" not in dataset or "sources" not in dataset:
        raise InputError("this Dataset is not a result of fit: it lacks weights or sources")
    asked = {"weights": weights, "sources": sources, "vcf": vcf, "windows": windows}
    asked |= {"newick": newick, "variants": variants, "fractions": fractions, "groups": groups}
    named = asked | {"frequencies": frequencies, "fasta": fasta, "netcdf": netcdf}
    named |= {"clonevol": clonevol, "fishplot": fishplot, "machina": machina}
    paths = {part: local_path(path) for part, path in named.items() if path is not None}
    if (fasta is None) != (reference is None):
        raise InputError("--fasta and --reference go together (fasta= and reference=)")
    genome = None if reference is None else local_path(reference)
    if paths and output is not None:
        raise InputError("give either a prefix for all the files or their names, not both")
    if not paths:
        prefix = result if output is None else local_path(output)
        if isinstance(prefix, xr.Dataset):
            raise InputError(f"name a file to write: {'=, '.join(named)}=")
        paths = {
            part: beside(prefix, _NOT_TABLES.get(part, f".{part}.tsv"))
            for part in asked
            if _obstacle(dataset, part) is None
        }
    files = [x for part, path in paths.items() for x in _files(dataset, part, path, genome)]
    if len({os.path.realpath(path) for path, _ in files}) < len(files):
        raise InputError("two of the files to write have the same name")
    contents = dict(files)
    for path in contents:
        if genome and path.exists() and genome.exists() and path.samefile(genome):
            raise InputError(f"{path} is the reference: choose another name")
        check_target(path, dataset, overwrite)
    write_files(contents, overwrite)
    return list(contents)


def _as_path(result: object) -> PathLike:
    if not isinstance(result, str | os.PathLike):
        raise InputError(f"expected a result of fit or its path, not a {type(result).__name__}")
    return result


def _obstacle(result: xr.Dataset, part: str) -> str | None:
    if part == "windows" and "windows" not in result.dims:
        return "it was not fitted in windows"
    if part == "groups" and "group_weights" not in result:
        return "it was not fitted with --groups"
    if part in _OF_CLONES and _OF_CLONES[part][0] not in result.data_vars:
        return "it has no {}, which a fit with --structure {} gives".format(*_OF_CLONES[part])
    if part in ("clonevol", "fishplot", "machina") and not with_fractions(result).sizes["samples"]:
        return "no sample has tumour cells"
    if part == "fasta":
        return fasta_obstacle(result)
    return genotype_obstacle(result) if part == "vcf" else None


def _files(
    result: xr.Dataset, part: str, path: Path, reference: Path | None
) -> list[tuple[Path, Content]]:
    if reason := _obstacle(result, part):
        raise InputError(f"{path} cannot be written from this result: {reason}")
    if part == "machina":
        return [(beside(path, ending), text) for ending, text in machina_texts(result).items()]
    return [(path, _content(result, part, path, reference))]


def _content(result: xr.Dataset, part: str, path: Path, reference: Path | None) -> Content:
    if part == "netcdf":
        if path.suffix.lower() not in (".nc", ".nc4"):
            raise InputError(f"{path}: the name of a NetCDF file ends in .nc")
        return partial(write_netcdf, result)
    ending = Path(path.name.lower().removesuffix(".gz")).suffix
    kind, endings = _ENDINGS.get(part, ("a table", list(_SEPARATORS)))
    if ending not in endings:
        raise InputError(f"{path}: the name of {kind} ends in {', '.join(endings)}, and maybe .gz")
    if part in _TABLES:
        return _TABLES[part](result, _SEPARATORS[ending])
    if part == "fasta" and reference:
        return fasta_text(result, reference, path.resolve().parent)
    return vcf_text(result) if part == "vcf" else newick_text(result)
