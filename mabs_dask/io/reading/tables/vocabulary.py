"""What the names of columns mean, in every shape of table. Case and punctuation never matter."""

import re
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

from mabs_dask.io.reading.blocks import MAX_SAMPLES
from mabs_dask.io.reading.tables.cells import key, word


def _words(text: str) -> tuple[str, ...]:
    return tuple(map(word, text.split()))


# For each coordinate, the names that give it, best first.
COORDINATES = {
    "contig": _words("contig chrom chr chromosome seqnames scaffold seqid contig_id ref_id"),
    "position": _words("position pos start_position start bp st start_pos ref_pos"),
    "ref": _words("ref reference ref_allele reference_allele ref_base rc"),
    "alt": _words("alt alternative alternate alt_allele tumor_seq_allele2 alt_base var_allele"),
    "variants": _words(
        "variants variant variant_id id mutation_id mutation snp snp_id snv snv_id rsid marker "
        "site site_id locus character_label trajectory name label index row unnamed_0"
    ),
}
# As in pos_hg19.
BUILDS = r"(?:hg|grch|b|mm|dm)\d+"
# A column of this name says which sample a line is of.
SAMPLES = _words(
    "sample_id sample sample_name sample_label samples tumor_sample_barcode tumor_sample "
    "tumour_sample sample_barcode"
)
# One of these does so if the variants recur with it.
GROUPINGS = _words(
    "timepoint time day days week month date generation gen passage pool population pop library "
    "biopsy specimen region tissue tumor tumour lesion section sector condition replicate run "
    "isolate patient subject individual variable"
)
ALLELES = _words("allele base nucleotide")
PURITY = _words(
    "purity tumour_content tumor_content tumour_purity tumor_purity cellularity tumour_fraction "
    "tumor_fraction"
)
SUMMARIES = frozenset(["total", "totals", "grand_total", "sum", "mean", "average"])
LABELS = frozenset(
    (
        *(name for names in COORDINATES.values() for name in names),
        *SAMPLES,
        *_words("end end_position stop qual filter strand gene gene_id gene_name gene_symbol"),
        *_words("symbol hugo_symbol"),
    )
)
# What callers call the counts of their own tumour and normal, the tumour's first.
CALLERS_TUMOUR = ("", "t", "tumor", "tumour")
CALLERS_OWN = (*CALLERS_TUMOUR, "n", "normal")

_SEP = r"[\W_]*"
_COUNT = rf"(?:cnts?|counts?|read{_SEP}counts?|reads?|read{_SEP}depth|dp|depth|cov(?:erage)?|ad)"
_REF, _ALT = "ref(?:erence)?", "(?:alt(?:ernat(?:iv)?e)?|var(?:iant)?)"
_WILD, _MUTANT = f"(?:wt|wild{_SEP}type)", "mut(?:ant|ated)?"
_COPIES = f"(?:cn|copies|copy(?:{_SEP}number)?)"


def _reads(allele: str, informal: str) -> str:
    """WT_1 and MUT_1 are samples, so an informal name needs a word for reads, or a sample first."""
    return (
        f"{allele}(?:{_SEP}allele)?(?:{_SEP}{_COUNT})?|{informal}(?:{_SEP}{_COUNT}|$)"
        f"|(?:n|num|{_COUNT}){_SEP}(?:{allele}|{informal})"
    )


def _copies(kind: str) -> str:
    return f"{kind}(?:{_SEP}allele)?{_SEP}{_COPIES}|{_COPIES}{_SEP}{kind}"


_FORWARD, _REVERSE = "(?:fwd?|forward|plus)", "(?:rev|rv|reverse|minus)"
_ROLES = {
    **{
        f"{role}_{strand}": f"{allele}{_SEP}{names}(?:{_SEP}{_COUNT})?"
        for role, allele in (("ref", _REF), ("alt", _ALT))
        for strand, names in (("forward", _FORWARD), ("reverse", _REVERSE))
    },
    "ref": f"{_reads(_REF, _WILD)}|rd|ro|reads1|major(?:{_SEP}allele)?{_SEP}{_COUNT}",
    "alt": f"{_reads(_ALT, _MUTANT)}|ad|ao|nv|reads2|minor(?:{_SEP}allele)?{_SEP}{_COUNT}"
    f"|allel(?:e|ic){_SEP}depths?",
    "depth": f"tot(?:al)?(?:{_SEP}{_COUNT})?|(?:n|num){_SEP}(?:reads|tot(?:al)?)|nr|{_COUNT}",
    "value": f"(?:(?:{_ALT}|{_MUTANT}){_SEP})?(?:allele{_SEP})?(?:freq(?:uency)?|frac(?:tion)?|af)"
    "|vaf|baf|value",
    "major_cn": f"{_copies('major')}|nmaj(?:or)?|{_COPIES}{_SEP}a",
    "minor_cn": f"{_copies('minor')}|nmin(?:or)?|{_COPIES}{_SEP}b",
    "normal_cn": _copies("normal"),
    "var_read_prob": f"var{_SEP}read{_SEP}prob",
    "purity": f"purity|cellularity|acf|tumou?r{_SEP}(?:content|purity)",
}
_ROLE = "(?:" + "|".join(f"(?P<{role}>{names})" for role, names in _ROLES.items()) + ")"
_BASE = rf"(?:(?:n|{_COUNT}){_SEP})?(?P<base>[ACGT])(?:{_SEP}{_COUNT})?"
_WITH_SAMPLE = (r"(?:(?P<sample>.+?)[\W_]+)??{}[)\]]?", r"{}[\W_]+(?P<sample>.+?)[)\]]?")
_ROLE_NAMES = [re.compile(form.format(_ROLE), re.IGNORECASE) for form in _WITH_SAMPLE]
_BASE_NAMES = [re.compile(form.format(_BASE), re.IGNORECASE) for form in _WITH_SAMPLE]

# Words of annotations, which no sample has in its name.
_CERTAIN = frozenset(
    _words(
        "score qual quality mapq phred pval pvalue qval qvalue fdr padj prob probability posterior "
        "lod tlod nlod cadd sift polyphen polyphen2 revel gerp phylop phastcons ploidy logr log2 "
        "logfc mappability entropy fst ccf prevalence stdev stddev variance confidence purity "
        "copynumber gccontent conservation"
    )
)
# Frequencies in populations, and those of the reference.
_POPULATION = re.compile(
    r"gnomad|exac_|^exac$|topmed|1000_?g|1kg|esp6500|popmax|dbsnp|cosmic|^g?maf$"
    r"|(^|_)(pop|population|global|afr|amr|eas|eur|nfe|sas)_?(allele_)?(m?af|freq|frequency)$"
    r"|(^|_)(ref|con)_?(allele_?)?(af|freq|frequency)$"
    r"|^(m?af|freq)_(pop|population|global|afr|amr|eas|eur|nfe|sas)$"
)
# These also name samples, but then with a number or a letter: GC_1, 30_min.
_LIKELY = frozenset(
    _words("cn cnv tcn copies gc mq gq bq mean avg average median sd std min max error")
)
# And these are annotations only where they hold whole numbers.
_OF_WHOLE = frozenset(
    _words(
        "id index idx no nr num number row rank order pos position coord coordinate start end "
        "length len size distance cluster clone subclone group class category tier type flag "
        "count exon intron chr chrom chromosome entrez batch status driver is pass multiplicity "
        "depth dp coverage unnamed rv"
    )
)
_ENUMERATOR = re.compile(rf"(?!{BUILDS}$)(?:[a-z]*\d+[a-z]?|[a-z])")

# Each name is asked about several times, and a table has up to this many samples.
_REMEMBERED = MAX_SAMPLES


@dataclass(frozen=True)
class Annotation:
    """The word in a column's name that marks it as no sample."""

    word: str
    certain: bool = False
    if_whole: bool = False


@lru_cache(_REMEMBERED)
def role(name: str) -> tuple[str, str] | None:
    """The sample that a name such as `S1.ref` is of, which may be none, and its role."""
    for pattern in _ROLE_NAMES:
        if found := pattern.fullmatch(name):
            return found["sample"] or "", next(role for role in _ROLES if found[role])
    return None


def bases(name: str) -> list[tuple[str, str]]:
    """The ways to read a name such as `S1-A` as a sample and a base."""
    found = filter(None, (pattern.fullmatch(name) for pattern in _BASE_NAMES))
    return [(each["sample"] or "", each["base"].upper()) for each in found]


@lru_cache(_REMEMBERED)
def annotation(name: str) -> Annotation | None:
    if _POPULATION.search(key(name)):
        return Annotation("population", certain=True)
    parts = key(re.sub("(?<=[a-z])(?=[A-Z][a-z]|ID$)", "_", name)).split("_")
    for part in (*parts, *map("".join, pairwise(parts))):
        if part in _CERTAIN:
            return Annotation(part, certain=True)
    if any(map(_ENUMERATOR.fullmatch, parts)):
        return None
    for words in (_LIKELY, _OF_WHOLE):
        if part := next((part for part in parts if part in words), ""):
            return Annotation(part, if_whole=words is _OF_WHOLE)
    return None
