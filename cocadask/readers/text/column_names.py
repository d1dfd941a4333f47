"""The column headings that are known to stand over annotations, even numeric ones."""

import re
from collections.abc import Sequence
from itertools import pairwise

_THING = (
    "gene|transcript|tx|exon|protein|peptide|probe|probeset|feature|clone|spot|locus|cluster|row|"
    "entrez|entrezgene|ncbi|ncbigene|ensembl|ensemblgene|hgnc|mgi|omim|unigene|refseq|hugo|tax|"
    "transcriptcluster|arrayaddress|platform|chromosome|chrom|chr|seq|genomic|cds"
)
_PROPERTY = (
    "ids?|idref|names?|symbols?|number|no|index|title|description|type|biotype|version|accession|"
    "start|end|stop|strand|position|pos|length|len|width|size|count"
)
_STATISTIC = (
    "mean|median|average|avg|sum|total|min|max|sd|std|stdev|var|variance|cv|basemean|aveexpr|"
    "logcpm|(log2?)?(fc|foldchange)|lfcse|stat|(adj)?[pq]val(ue)?|padj|fdr"
)
_OF_FEATURES = re.compile(
    rf"({_THING})({_PROPERTY})?|({_PROPERTY})|({_STATISTIC})|"
    r".*detection(pval(ue)?)?\d*|"  # Illumina's tables have one beside each sample.
    r"(eff|effective|exonic|merged)(gene)?length|(start|end)(position|pos)|"
    r"(gene|transcript)(start|end|length)bp|gc(content|percent)|(percent|pct)gc|"
    r"gid|gweight|gorder|notes?|comments?|cytoband|molweightkda|coverage|(unique)?peptides|"
    r"n(proteotypic)?(sequences|peptides)|numberof[a-z]+|chrom(start|end)|genomiccoordinate|"
    r"(mz|rt)(med|min|max)|npeaks|(row)?retentiontime(min)?|rowmz"
)
_OF_SAMPLES = re.compile(
    r"(sample|patient|subject|donor|individual|batch|plate|run|lane|class|group|cluster|tissue)"
    r"(id|name|number|no|type)?|id|index|labels?|target|outcome|response|status|condition|"
    r"treatment|diagnosis|replicate|age|sex|gender|stage|grade|dose|time|timepoint|day|rin|bmi|"
    r"(image)?metadata.+"  # As CellProfiler marks them.
)
# Those of the headings above that samples, and genes, are also called.
_ALSO_SAMPLES = re.compile(rf"{_THING}|pos|no|type|var|cv|fc|stat|count|size")
_ALSO_FEATURES = re.compile(r"run|rin|lane|plate|id|cluster")
# Neighbours that could each be a sample, but not together: limma's, edgeR's and a peak's place.
_PAIR = re.compile(r"aveexpr t|adjpval b|logcpm (f|lr)|mz rt|rt mz")
_OVER_NAMES = re.compile(
    rf"(({_THING}|sample|patient|subject|cell|orf|mz|x)s?)?(groups?|{_PROPERTY})?|unnamed0"
)
_ENDS_IN_NAME = re.compile(
    r"([\W_]|(?=[A-Z]))(?i:id|ref|name|symbol|number|accession|identifier|index)s?\W*$"
)
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_PUNCTUATION = re.compile(r"[\W_]")
_IDENTIFIER = re.compile(
    r"gene|probe|name|symbol|feature|sample|transcript|protein|ensembl|entrez|accession|patient|"
    r"subject|index|clone|(^|[^a-z])(id|ref|orf|m.?z|row|cell|x)([^a-z]|$)"
)


def is_annotation(heading: str, samples_in: str) -> bool:
    """Whether a column with this heading describes the rows, whatever its cells hold.

    >>> is_annotation("Entrez_Gene_Id", "columns"), is_annotation("Control_1", "columns")
    (True, False)
    """
    pattern = _OF_SAMPLES if samples_in == "rows" else _OF_FEATURES
    return pattern.fullmatch(plain(heading)) is not None


def paired_annotations(headings: Sequence[str]) -> set[int]:
    """The columns that only their neighbours show to describe the features.

    >>> sorted(paired_annotations(["id", "m/z", "RT", "adj.P.Val", "B", "t"]))
    [1, 2, 3, 4]
    """
    pairs = enumerate(map(" ".join, pairwise(map(plain, headings))))
    return {i + step for i, pair in pairs if _PAIR.fullmatch(pair) for step in (0, 1)}


def may_be_a_name(heading: str, samples_in: str) -> bool:
    """Whether the heading of an annotation could as well name a column of values."""
    pattern = _ALSO_FEATURES if samples_in == "rows" else _ALSO_SAMPLES
    return pattern.fullmatch(plain(heading)) is not None


def plain(heading: str) -> str:
    """A heading without the case and the punctuation in which its writers differ."""
    return _PUNCTUATION.sub("", heading.lower())


def heads_names(heading: str) -> bool:
    """Whether a cell is the kind of heading found over row names, and not such a name itself.

    >>> heads_names("ID_REF"), heads_names(""), heads_names("gene1")
    (True, True, False)
    """
    if heading in ("", "Unnamed: 0"):
        return True
    return not re.search(r"\d", heading) and _IDENTIFIER.search(heading.lower()) is not None


def is_plain_heading(cell: str) -> bool:
    """Whether a cell heads names, and could not be one of them.

    >>> [is_plain_heading(cell) for cell in ("Genes", "Probe Set ID", "geneA", "zinc protein")]
    [True, True, False, False]
    """
    return heads_names(cell) and bool(
        _OVER_NAMES.fullmatch(plain(cell)) or _ENDS_IN_NAME.search(cell)
    )


def is_one_of(heading: str, others: Sequence[str]) -> bool:
    """Whether a heading that could stand over names is rather one of a series of samples.

    >>> [is_one_of(cell, ["sample_B", "wtA"]) for cell in ("sample_C", "geneA", "sample")]
    [True, True, False]
    """
    if not heads_names(heading) or is_plain_heading(heading) or is_annotation(heading, "columns"):
        return False
    samples = (other for other in others[:100] if not is_annotation(other, "columns"))
    return not set(_WORD.findall(heading)).isdisjoint(_WORD.findall(" ".join(samples)))


def is_heading(cell: str, below: Sequence[str]) -> bool:
    """Whether a cell heads the names below it. NCBI's `gene-ACTB` shares its prefix with them.

    >>> is_heading("gene-name", ["ACTB"]), is_heading("gene-AAAS", ["gene-ACTB"])
    (True, False)
    """
    prefix = re.match(r"[^\W_]+[-:]", cell)
    return heads_names(cell) and not (prefix and any(name.startswith(prefix[0]) for name in below))
