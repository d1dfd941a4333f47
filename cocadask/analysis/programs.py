"""Gene programs of one set of samples, and the level of noise that they must pass."""

from functools import partial

import numpy as np

from cocadask.analysis.options import Analysis
from cocadask.analysis.solve import estimate, may_gather
from cocadask.analysis.state import Fitting
from cocadask.data import Array, Floats
from cocadask.errors import InputError, counted, warn
from cocadask.options.declare import named
from cocadask.options.programs import MOST_PROGRAMS, Programs
from cocadask.planning import costs
from cocadask.planning.costs import Cost, Problem
from cocadask.runtime.job import Job, Record
from cocadask.runtime.subjobs import run_subjobs
from cocadask.solvers.blas import one_blas_thread
from cocadask.solvers.components import describe, numbered
from cocadask.solvers.programs.noise import Noise
from cocadask.solvers.programs.search import Program, Search, working_bytes
from cocadask.solvers.programs.sizes import Sizes
from cocadask.solvers.solution import Solution
from cocadask.solvers.vectors import embed
from cocadask.stages.encode import Codes, shuffle_codes

# Shuffles take about this many multiplications in all, so large data get by with one.
_SHUFFLING, _MOST_SHUFFLES = 3e10, 9


def search_cost(problem: Problem, analysis: Analysis) -> Cost:
    working = working_bytes(problem.size, _sizes(analysis))
    return costs.correlate(problem) + costs.solve(problem, working, may_gather(analysis))


def shuffle_cost(problem: Problem, analysis: Analysis) -> Cost:
    shuffling = problem.by_blocks("shuffle", problem.size, problem.shape.code_size)
    return shuffling + search_cost(problem, analysis)


def n_shuffles(n_samples: int, size: int) -> int:
    return int(np.clip(_SHUFFLING / (size**2 * (n_samples + 1500)), 1, _MOST_SHUFFLES))


def measure_noise(analysis: Analysis, each: Cost, fit: Fitting) -> None:
    """The strength of the best program once each feature has been shuffled among the samples."""
    codes, sizes = fit.codes, _sizes(analysis)
    count = n_shuffles(codes.shape.n_samples, len(codes.rows))
    identity = codes.key, analysis.tuning.seed, sizes.least, sizes.most, analysis.strategy.matrix
    task = partial(_search_shuffled, codes, analysis)
    records = run_subjobs(fit.job, "noise", identity, task, range(count), each)
    strengths, backgrounds = (
        [float(r[name]) for r in records] for name in ("strength", "background")
    )
    fit.noise = Noise.of(strengths, backgrounds, codes.shape.n_samples)


def find_programs(analysis: Analysis, fit: Fitting) -> None:
    """Leaves no variables if there is no program."""
    assert analysis.programs is not None
    size, noise = len(fit.codes.rows), fit.noise
    until = noise if analysis.programs.n_components is None else None
    programs = _search(fit.job, fit.codes, analysis, analysis.most_components, until)
    if not programs:
        return
    solutions = [Solution(loadings_of(p, size), tuple(p.history), True) for p in programs]
    images = np.array([program.image for program in programs])
    covariance = images @ np.array([solution.vector for solution in solutions]).T
    levels = np.array([noise.level(i, float(p.background)) for i, p in enumerate(programs)])
    is_noise = [_is_noise(p, level, analysis) for p, level in zip(programs, levels, strict=True)]
    fit.variables |= describe(solutions, covariance, trace=size) | {
        "size": np.array([len(program.members) for program in programs]),
        "strength": np.array([program.strength for program in programs]),
        "noise_level": levels,
        "is_noise": np.array(is_noise),
        "membership": (images / np.sqrt(covariance.diagonal())[:, None]).clip(-1, 1),
    }


def refit_loadings(job: Job, codes: Codes, analysis: Analysis, count: int) -> Floats:
    """The loadings of programs in a resample, in which `count` of the whole fit's are sought.

    It finds more, since programs of like strength come in another order in other samples. If the
    whole fit was cut short, there may be many such.
    """
    is_cut_short = count == analysis.most_components
    loadings = np.zeros(
        (max(count + 2 + count // 4, MOST_PROGRAMS * is_cut_short), len(codes.rows))
    )
    for row, program in zip(loadings, _search(job, codes, analysis, len(loadings)), strict=False):
        row[program.members] = program.loadings
    return loadings


def loadings_of(program: Program, size: int) -> Floats:
    return embed(program.loadings, program.members, size)


def check_sizes(options: Programs, n_samples: int, n_features: int) -> None:
    if n_features < options.min_size:
        raise InputError(
            f"A program has at least {options.min_size} features, and only {n_features} feature(s) "
            f"are analysed. Give more, raise {named('top')}, or lower {options.named('min_size')}."
        )
    if (options.n_components or 0) >= n_samples:
        raise InputError(
            f"{counted(n_samples, 'sample')} can hold at most {n_samples - 1} programs. "
            f"Lower {options.named('n_components')}."
        )


def none_found(where: str) -> InputError:
    return InputError(
        f"No gene program was found{where}: no set of features is more strongly correlated than "
        "those in shuffled data. More samples may show some. To see the strongest sets all the "
        f"same, give {Programs.named('n_components')}."
    )


def review_programs(variables: dict[str, Array], options: Programs, context: str) -> None:
    if (found := len(variables["size"])) < (options.n_components or 0):
        warn(
            f"{context}No variance is left after {counted(found, 'program')}, so there are no "
            f"more. Lower {options.named('n_components')}."
        )
    if variables["is_noise"].any():
        noise = numbered("program", variables["is_noise"])
        warn(
            f"{context}Marked as noise, being no stronger than sets in shuffled data or too small: "
            f"{noise}. Without {options.named('n_components')}, the search stops at the first such."
        )


def _sizes(analysis: Analysis) -> Sizes:
    assert analysis.programs is not None
    return Sizes(analysis.programs.min_size, analysis.programs.max_size)


def _is_noise(program: Program, level: float, analysis: Analysis) -> bool:
    return bool(program.strength <= level or len(program.members) < _sizes(analysis).least)


def _search(
    job: Job, codes: Codes, analysis: Analysis, count: int, until: Noise | None = None
) -> list[Program]:
    """So many programs, or those before the first that is no more than noise."""
    estimated, sizes = estimate(job, codes, np.empty(0), analysis), _sizes(analysis)
    programs: list[Program] = []
    identity = codes.key, estimated.matrix is None, sizes.least, sizes.most
    with job.stage("solve", *identity) as stage, one_blas_thread():
        start = partial(Search, sizes=sizes, n_samples=codes.shape.n_samples)
        search = estimated.with_solver(job.executor, start, working_bytes(len(codes.rows), sizes))
        for number in range(count):
            stage.progress(number, count)
            if not (record := stage.once(partial(search.call, partial(_next_program, programs)))):
                break
            program = Program(**record)
            if until and _is_noise(
                program, until.level(number, float(program.background)), analysis
            ):
                break
            programs.append(program)
    return programs


def _next_program(earlier: list[Program], search: Search) -> Record:
    for program in earlier[search.n_taken :]:
        search.take(program)
    return found._asdict() if (found := search.next()) else {}


def _search_shuffled(codes: Codes, analysis: Analysis, job: Job, number: int) -> Record:
    shuffled = shuffle_codes(job, codes, (analysis.tuning.seed, 3, number))
    (program,) = _search(job, shuffled, analysis, 1)
    return {"strength": program.strength, "background": program.background}
