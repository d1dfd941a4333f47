"""Warn of a table whose names show that it lies the other way. It is never turned unasked."""

import re

from cocadask.data import Axis
from cocadask.errors import listing, warn
from cocadask.options.reading import Reading
from cocadask.readers.interface import Contents
from cocadask.readers.text.column_names import is_annotation, plain

_FEATURE = re.compile(
    r"ENS[A-Z]*[GTP]\d{6}.*|FB(gn|tr)\d+|WBGene\d+|AT[1-5CM]G\d{5}.*|Y[A-P][LR]\d{3}[WC].*|.+_at|"
    r"cg\d{8}|ILMN_\d+|A_\d\d_P\d+|[NX][MR]_\d+.*|[a-z]{3}-(miR|let)-.+|(sp|tr)\|.+|HMDB\d+|"
    r"[A-Z][\w.-]* \(\d{3,}\)|"
    r"(?i:(gene|probe|feature|protein|transcript|metabolite|otu|asv)[ ._-]?\d+)"
)
_SAMPLE = re.compile(
    r"GSM\d+.*|[SED]R[RSX]\d{5,}.*|TCGA[-.]\w\w[-.].+|GTEX[-.].+|(.*[_:])?[ACGT]{12,}([-._].*)?|"
    r"ACH[-.]\d{6}|SIDM\d{5}|SAM(N|EA|D)\d{6,}|ENC(SR|BS|FF)\d{3}[A-Z]{3}|TARGET[-.]\d\d[-.].+|"
    r"(HG|NA|GM)\d{5}|"
    r"(?i:(sample|patient|subject|donor|cell|mouse|control|ctrl|case|tumou?r|normal|treated|wt|ko)"
    r"[ ._-]?\d+|(sample|patient|subject|donor)[ ._-].+|.+[._-]rep\d+|.+\.(bam|cel|mzml|raw))"
)
# These suggest, but G1 and S1 are also phases of the cell cycle.
_SHORT_FEATURE, _SHORT_SAMPLE = re.compile(r"[gG]_?\d+"), re.compile(r"[sSpP]_?\d+")
# Large families and famous members: any list of human or mouse symbols has some of them.
_SYMBOL = re.compile(
    r"(RP[LS]|ZNF|ZFP|SLC|COL|KRT|CYP|TMEM|CCDC|FAM|CXCL|CCL|IL|CD|MMP|HOX[A-D]|ABC[A-G]|ADAM|"
    r"BRCA|CDK|MAPK|STAT|SOX|WNT|ATP|NDUF[ABS]|LINC)\d+[A-Z]?\d*|MT-\w+|HLA-\w+|"
    r"TP53|EGFR|MYC|ACTB|GAPDH|PTEN|KRAS|ESR1|ERBB2|TNF|VEGFA|A1BG|A2M|AAAS|AACS|XIST|ALB",
    re.I,
)
_OVER_SAMPLES = re.compile(
    r"(patient|subject|donor|individual|participant|animal)(id|name)?|(depmap|model)id"
)
# Xena and MetaboAnalyst also write these over features, to head the line of samples.
_MAYBE_OVER_SAMPLES = re.compile(r"(sample|cell|barcode)s?(id|name)?")
_LOOKED_AT = 300


def check_orientation(name: str, corner: str, contents: Contents, reading: Reading) -> None:
    """`corner` is the heading over the names of the rows."""
    samples, features = contents.samples, contents.features
    against = _look_like_features(samples) + _look_like_samples(features)
    if contents.samples_in == "columns":
        has_traits = any(
            is_annotation(key, "rows") and not is_annotation(key, "columns")
            for key in (*features.annotations, *samples.names[:5])
        )
        against += any("Metadata_" in key for key in features.annotations)  # From CellProfiler.
        against += bool(_OVER_SAMPLES.fullmatch(plain(corner)))
        against += (bool(_MAYBE_OVER_SAMPLES.fullmatch(plain(corner))) + has_traits) / 2
    # Whoever states the orientation has settled all but the plainest case.
    if against < (2 if reading.samples_in else 1):
        return
    if _look_like_features(features) + _look_like_samples(samples) < against - 0.5:
        other = "columns" if contents.samples_in == "rows" else "rows"
        warn(
            f"{name} seems to have its samples in {other}, but was read with the samples "
            f"{listing(samples.names, 3)} and the features {listing(features.names, 3)}. Give "
            f"{Reading.named('samples_in')} {other!r} to turn it, or "
            f"{contents.samples_in!r} if this is right."
        )


def _look_like_features(axis: Axis) -> float:
    if _share(_FEATURE, axis) > 0.5:
        return 1
    families = {name[:3].upper() for name in _some(axis) if _SYMBOL.fullmatch(name)}
    # Samples may be named for a marker or a knockout, but seldom for many.
    if len(families) >= 5:
        return 1
    return 0.5 if len(families) >= 3 or _share(_SHORT_FEATURE, axis) > 0.9 else 0


def _look_like_samples(axis: Axis) -> float:
    if _share(_SAMPLE, axis) > 0.5:
        # Guides, tags and k-mers are features that are spelled like cells' barcodes.
        return 0.5 if re.search("[ACGT]{12}", axis.names[0]) else 1
    return 0.5 if _share(_SHORT_SAMPLE, axis) > 0.9 else 0


def _some(axis: Axis) -> list[str]:
    return [name[:100] for name in axis.names[:: -(-len(axis) // _LOOKED_AT)]]


def _share(pattern: re.Pattern[str], axis: Axis) -> float:
    names = _some(axis)
    return sum(pattern.fullmatch(name) is not None for name in names) / len(names)
