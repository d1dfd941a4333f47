"""Real stores of small simulated data, made once."""

import warnings
from html.parser import HTMLParser
from itertools import count
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from support import planted

import cocadask
from cocadask.report.page.html import write_report

AWKWARD = [
    "<script>document.title='ran'</script>",
    '"><img src="/asked" onerror="document.title=\'ran\'">',
    "$\\frac{$ _漢字 {{ 7*7 }}",
    "=1+1",
    "+1",
    "-1+1",
    "@SUM(1)",
    "\t=1+1",
    "\r=1+1",
    " =1+1",
    "'=1+1",
    '"=1+1"',
    "a,=1+1",
    "two\nlines\tand\x1b",
    "#REF!",
    "long" * 200,
]
ORDINARY = ["TP53", "1007_s_at", "NA", "01005", "SEPT2", "HLA-A", "5'UTR", "2310009E13"]


def labelled(X, features=None, samples=None, **coordinates):
    n, d = X.shape
    names = {
        "sample": [f"s{i}" for i in range(n)] if samples is None else samples,
        "feature": [f"g{i}" for i in range(d)] if features is None else features,
    }
    return xr.DataArray(X, dims=("sample", "feature"), coords=names | coordinates)


@pytest.fixture(scope="session")
def fit(tmp_path_factory):
    """Fit an array with names and annotations, and return the path of the store."""

    def fitted(X, *arguments, labels=None, **options):
        path = tmp_path_factory.mktemp("fit") / "result.zarr"
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", cocadask.DataWarning)
            warnings.simplefilter("ignore", cocadask.ConvergenceWarning)
            cocadask.fit(labelled(X, **labels or {}), *arguments, output=path, **options)
        return path

    return fitted


def study():
    """One module follows the batch, and the last feature is constant."""
    X, rng = planted(d=24), np.random.default_rng(1)
    batch = rng.integers(1, 5, len(X))
    X[:, 6:11] = np.exp(np.array([0, 2, -2, -2, 2])[batch, None] + rng.normal(size=(len(X), 5)))
    X[:, 2] *= -1
    X[:, -1] = 1
    age = rng.uniform(20, 80, len(X))
    age[::10] = np.nan
    return X, {
        "batch": ("sample", batch),
        "tissue": ("sample", np.repeat(["liver", "lung", "skin"], [45, 70, 5])),
        "age": ("sample", age),
        "accession": ("sample", [f"GSM{i}" for i in range(len(X))]),
        "row": ("sample", np.arange(len(X))),
        "species": ("sample", ["human"] * len(X)),
        "gene_symbol": ("feature", ["A /// B", "SYM2", *(f"SYM{i}" for i in range(2, 24))]),
    }


@pytest.fixture(scope="session")
def checked(fit):
    X, labels = study()
    options = {"compare": True, "stability": 3, "permutations": 4, "max_sparsity": 12, "folds": 3}
    return fit(X, 2, "auto", labels=labels, **options)


@pytest.fixture(scope="session")
def grouped(fit):
    X, labels = study()
    options = {"compare": True, "stability": 2, "permutations": 2, "max_sparsity": 4, "folds": 2}
    return fit(X, 2, "auto", labels=labels, group_by="tissue", top=20, **options)


@pytest.fixture(scope="session")
def batched(fit):
    X, labels = study()
    labels["gene_symbol"][1][1] = "---"
    return fit(X, 2, [5, 6], labels=labels)


@pytest.fixture(scope="session")
def plain(fit):
    return fit(planted(40, 12), 1, 4)


@pytest.fixture(scope="session")
def names():
    return {"awkward": AWKWARD, "ordinary": ORDINARY}


@pytest.fixture(scope="session")
def awkward(fit):
    """Such names for features, their symbols, samples, groups and an annotation's values."""
    every = AWKWARD + ORDINARY
    labels = {
        "features": every,
        "samples": every * 2,
        "symbol": ("feature", every[::-1]),
        "kind": ("sample", AWKWARD[:4] * 12),
        "-note": ("sample", AWKWARD[:6] * 8),
    }
    return fit(planted(48, len(every)), 1, len(every), labels=labels, group_by="kind")


@pytest.fixture(scope="session")
def programs(tmp_path_factory):
    """Probes p0 to p7 are high in the liver, where p8 is low. p10 to p14 are high in the lung."""
    rng, tissue = np.random.default_rng(0), np.repeat(["skin", "liver", "lung"], 30)
    X = rng.normal(size=(90, 40))
    X[:, :9] += (3 * (tissue == "liver") + rng.normal(size=90))[:, None] * ([1] * 8 + [-0.6])
    X[:, 10:15] += (2 * (tissue == "lung") + 1.5 * rng.normal(size=90))[:, None]
    labels = {
        "tissue": ("sample", tissue),
        "age": ("sample", rng.uniform(20, 80, 90)),
        "symbol": ("feature", ["G0", "G0", "G2 /// H2", "---", *(f"G{i}" for i in range(4, 40))]),
    }
    path = tmp_path_factory.mktemp("programs") / "result.zarr"
    cocadask.programs(labelled(X, [f"p{i}" for i in range(40)], **labels), output=path)
    return path


class Page(HTMLParser):
    """A report's text, its tags with their attributes, and its tables' rows by class or id."""

    def __init__(self, html):
        super().__init__()
        self.html, self.tags, self.tables = html, [], {}
        self._texts, self._rows, self._in_cell = [], None, False
        self.feed(html)
        self.text = " ".join("".join(self._texts).split())

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        self.tags.append((tag, attributes))
        if tag == "table":
            self._rows = self.tables.setdefault(attributes.get("class") or attributes["id"], [])
        elif tag == "tr":
            self._rows.append([])
        elif tag in ("td", "th"):
            self._rows[-1].append("")
            self._in_cell = True

    def handle_endtag(self, tag):
        self._in_cell &= tag not in ("td", "th")

    def handle_data(self, data):
        self._texts.append(data)
        if self._in_cell:
            self._rows[-1][-1] += data

    @property
    def images(self):
        return [attributes for tag, attributes in self.tags if tag == "img"]


@pytest.fixture(scope="session")
def page(tmp_path_factory):
    folder, numbers, pages = tmp_path_factory.mktemp("pages"), count(), {}

    def of(store, **options):
        if options or not isinstance(store, Path):
            path = cocadask.write_report(store, folder / f"{next(numbers)}.html", **options)
            return Page(path.read_text(encoding="utf-8"))
        if store not in pages:
            path = write_report(store, folder / f"{next(numbers)}.html")
            pages[store] = Page(path.read_text(encoding="utf-8"))
        return pages[store]

    return of
