import logging

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from support import planted

import cocadask
from cocadask import DataWarning, InputError
from cocadask.data import Axis, as_text
from cocadask.prepare.matching import locate, names_of, occurrences, pair

SYMBOLS = ["TP53", "MYC", "EGFR", "CD4"]
IDS = [f"ENSG{i:011}" for i in range(4)]
ENTREZ = [7157, 4609, 1956, 920]


def axis(names, **annotations):
    columns = {
        k: as_text(v) if isinstance(v[0], str) else np.array(v) for k, v in annotations.items()
    }
    return Axis(as_text(names), columns)


def paired(ours, theirs):
    return pair(names_of(ours), names_of(theirs), "ours", "theirs")


def located(ours, theirs, needed=None):
    occurring = occurrences(ours.names, np.arange(len(ours)))
    return locate(ours, occurring, theirs, len(ours), needed).tolist()


@pytest.mark.parametrize(
    ("ours", "theirs", "said"),
    [
        (axis(SYMBOLS), axis(SYMBOLS), None),
        (axis(SYMBOLS), axis(IDS, symbol=SYMBOLS), "with the 'symbol' of"),
        (axis(IDS, symbol=SYMBOLS), axis(SYMBOLS), "the 'symbol' of the result"),
        (axis(SYMBOLS, entrez=ENTREZ), axis(IDS, GeneID=[float(i) for i in ENTREZ]), "'GeneID'"),
        (axis(IDS), axis([f"{name}.12" for name in IDS]), "without Ensembl versions"),
        (axis([f"{name}.3" for name in IDS]), axis([f"{name}.12" for name in IDS]), "versions"),
    ],
)
def test_any_kind_of_name_is_found_in_any_order_and_that_is_said(ours, theirs, said, caplog):
    order = np.array([2, 0, 3, 1])
    with caplog.at_level(logging.INFO, "cocadask"):
        assert located(ours, theirs.take(order)) == np.argsort(order).tolist()
    assert said in caplog.text if said else not caplog.text


def test_letter_case_is_the_last_resort_and_is_named():
    with pytest.warns(DataWarning, match="any letter case.*another species"):
        assert located(axis(SYMBOLS), axis(["Myc", "Egfr", "Trp53", "Cd4"])) == [-1, 0, 1, 3]
    assert located(axis(["dl", "Dl", "w"]), axis(["w", "Dl"])) == [-1, 1, 0]  # Two genes of flies.


def test_a_version_is_only_cut_from_an_ensembl_identifier():
    assert located(axis(["AC019349.5", "MYC"]), axis(["AC019349.4", "MYC"])) == [-1, 1]
    assert located(axis(IDS[:1]), axis([f"{IDS[0]}.2_PAR_Y", f"{IDS[0]}.2"])) == [1]


def test_a_probe_of_several_genes_serves_only_those_without_their_own():
    theirs = axis(list("abcd"), symbol=["HBA1 /// HBA2", "HBA1", "---", "HBA1"])
    assert paired(axis(["HBA1", "HBA2", "---"]), theirs).partners == [(1, 3), (0,), ()]


def test_numbers_that_identify_nothing_are_not_matched():
    ours = axis(SYMBOLS, length=ENTREZ, ID=[1, 2, 3, 4])
    assert not paired(ours, axis(IDS, length=ENTREZ, ID=[1, 2, 3, 4])).found.any()


def test_genes_of_several_probes_outweigh_a_few_chance_matches():
    probes = axis(list("abcdefgh"), symbol=SYMBOLS * 2, title=["MYC", *"1234568"])
    assert paired(axis(SYMBOLS), probes).partners == [(0, 4), (1, 5), (2, 6), (3, 7)]


def test_readings_that_disagree_are_told_and_the_names_prevail():
    theirs = axis([*SYMBOLS[:3], "other"], gene_ids=IDS[::-1])
    with pytest.warns(DataWarning, match=r"Matching the 'gene_ids'.*disagrees for 3 features"):
        assert located(axis(SYMBOLS, gene_ids=IDS), theirs) == [0, 1, 2, -1]


def test_identifiers_prevail_over_symbols_that_were_renamed():
    theirs = axis([*SYMBOLS[:3], "T4"], gene_ids=IDS)
    assert located(axis(SYMBOLS, gene_ids=IDS), theirs) == [0, 1, 2, 3]


def test_a_repeated_name_stops_only_what_needs_it():
    ours, theirs = axis(SYMBOLS), axis([*SYMBOLS, "MYC"])
    assert located(ours, theirs, np.array([True, False, True, True])) == [0, -1, 2, 3]
    with pytest.raises(InputError, match="'MYC' are repeated"):
        located(ours, theirs)
    assert located(axis(list("abab")), axis(list("bbaa"))) == [2, 0, 3, 1]
    with pytest.raises(InputError, match="'a' are repeated"):
        located(axis(list("abab")), axis(list("bba")))


def test_positions_are_not_taken_for_numeric_identifiers():
    var = pd.DataFrame({"entrez": np.arange(40)[::-1]}, [f"g{i}" for i in range(40)])
    with pytest.raises(InputError, match="lacks 6 of the result's 6"):
        cocadask.project(cocadask.fit(planted(), 1, 6), AnnData(planted(), var=var))


def test_a_column_that_only_tells_the_selected_features_apart_is_no_name():
    """Among a few features, their chromosomes look like Entrez identifiers."""
    var = pd.DataFrame({"chromosome": [str(i % 7 + 2) for i in range(100)]}).rename("g{}".format)
    result = cocadask.fit(AnnData(planted(d=100), var=var), 1, 6)
    other = pd.DataFrame({"entrez": np.arange(2, 102)}).rename("p{}".format)
    with pytest.raises(InputError, match="lacks 6 of the result's 6"):
        cocadask.project(result, AnnData(planted(d=100), var=other))
