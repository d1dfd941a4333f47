"""Slow, obvious versions to test against, small data, and the real command."""

import io
import logging
import subprocess
import sys
import warnings
from contextlib import chdir, contextmanager, redirect_stderr, redirect_stdout
from functools import cache
from itertools import combinations

import dask.config
import numpy as np
import pandas as pd
from scipy import stats

from cocadask.cli.main import _exit_code
from cocadask.jobs.request import Target
from cocadask.solvers.programs.sizes import Module
from cocadask.workflow.project import PROJECT, Projection

COMMAND = [sys.executable, "-m", "cocadask"]


def run(*arguments, code=0, cwd="."):
    """Run the command line in this process, and check its exit code."""
    arguments = list(map(str, arguments))
    with (
        chdir(cwd),
        _settings_of_a_command(),
        redirect_stdout(io.StringIO()) as stdout,
        redirect_stderr(io.StringIO()) as stderr,
    ):
        found = _exit_code(arguments)
    done = subprocess.CompletedProcess(arguments, found, stdout.getvalue(), stderr.getvalue())
    return _checked(done, code)


def run_process(*arguments, code=0, **settings):
    """The same in a new process, for its environment, limits, imports or workers. This is slow."""
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=300, **settings
    )
    return _checked(done, code)


def _checked(done, code):
    assert done.returncode == code, done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


@contextmanager
def _settings_of_a_command():
    """Show warnings that are meant for users, and undo what a command sets for its process."""
    loggers = logging.root, logging.getLogger("cocadask")
    before = [(log, log.handlers[:], log.level, log.propagate) for log in loggers]
    try:
        with (
            warnings.catch_warnings(action="default", category=UserWarning),
            dask.config.set(logging={}),
        ):
            yield
    finally:
        for log, handlers, level, propagate in before:
            log.handlers[:], log.propagate = handlers, propagate
            log.setLevel(level)


def planted(n=120, d=40, sizes=(6, 5), seed=0):
    """Skewed simulated data whose first features form modules of the given sizes."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, d))
    start = 0
    for number, size in enumerate(sizes):
        X[:, start : start + size] += (1.5 - 0.1 * number) * rng.standard_normal((n, 1))
        start += size
    return np.exp(X / 2)


def frame(X):
    return pd.DataFrame(X).rename(index="s{}".format, columns="g{}".format)


@cache
def real_array(shared, name):
    """Samples x features."""
    path = shared / "data" / "arrays" / f"{name}.tsv.gz"
    return pd.read_csv(path, sep="\t", index_col=0, float_precision="round_trip").T


def pitprops(shared):
    return pd.read_csv(shared / "reference" / "pitprops.csv", index_col=0)


def slow_spearman(X):
    """Rank each feature's observed values, then correlate over the samples that a pair shares."""
    ranks = stats.rankdata(X, axis=0, nan_policy="omit")
    centred = ranks - np.nanmean(ranks, axis=0)
    rho = np.eye(X.shape[1])
    for i, j in combinations(range(X.shape[1]), 2):
        both = ~np.isnan(centred[:, i] + centred[:, j])
        a, b = centred[both, i], centred[both, j]
        known = both.sum() >= 3 and np.ptp(a) and np.ptp(b)
        rho[i, j] = rho[j, i] = np.corrcoef(a, b)[0, 1] if known else 0
    return rho


def slow_latent(X):
    R = 2 * np.sin(np.pi / 6 * stats.spearmanr(X).statistic)
    np.fill_diagonal(R, 1)
    return R


def slow_normal_scores(X):
    ranks = stats.rankdata(X, axis=0, nan_policy="omit")
    return np.nan_to_num(stats.norm.ppf(ranks / (np.sum(~np.isnan(X), axis=0) + 1)))


def slow_tpower(R, k, start):
    v = start
    for _ in range(3000):
        v = R @ v
        v[np.argsort(-np.abs(v), kind="stable")[k:]] = 0
        v /= np.linalg.norm(v)
    return v


def exhaustive(R, k):
    """The largest v'Rv over all supports of size k."""
    supports = np.array(list(combinations(range(len(R)), k)))
    return np.linalg.eigvalsh(R[supports[:, :, None], supports[:, None, :]])[:, -1].max()


def factor_model(loadings, factors):
    """The correlations of features that load on factors, which have the given correlations."""
    R = loadings @ factors @ loadings.T
    np.fill_diagonal(R, 1)
    return R


def module_of(R, members):
    """These features with their leading eigenvector, and the merit by its definition."""
    members = np.sort(members)
    within = R[np.ix_(members, members)]
    values, vectors = np.linalg.eigh(within)
    merit = (values[-1] - within.diagonal().max()) / len(members) ** 0.7
    return Module(members, np.abs(vectors[:, -1]), (merit,))


def deflate(R, v):
    P = np.eye(len(R)) - np.outer(v, v)
    return P @ R @ P


def assert_parallel(a, b, tolerance):
    a, b = np.asarray(a), np.asarray(b)
    np.testing.assert_allclose(a * np.sign(a @ b), b, atol=tolerance, rtol=0)


def assert_same_bits(a, b):
    """Two datasets hold the same variables, to the last bit."""
    assert set(a.variables) == set(b.variables)
    for name in a.variables:
        np.testing.assert_array_equal(a[name].values, b[name].values, err_msg=name)


def store_projection(result, new, output, **options):
    """What the command `project` does, for an input from Python."""
    PROJECT.store([new], Target(output), Projection.of(result, options))
