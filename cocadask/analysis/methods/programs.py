"""Gene programs: non-negative components of their own size, which must pass a level of noise."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Self

import numpy as np

from cocadask.analysis.estimate import encode_all, estimate, may_gather, varied, widen
from cocadask.analysis.held_out import add_held_out
from cocadask.analysis.methods.base import Figure, Method, Presentation
from cocadask.analysis.options import Analysis
from cocadask.analysis.state import AnyFitting, Fitting
from cocadask.analysis.studies import where_it_holds
from cocadask.data import Array, Floats, Indices
from cocadask.errors import InputError, counted
from cocadask.options.declare import named
from cocadask.options.model import require_varying
from cocadask.options.programs import MOST_PROGRAMS, Programs
from cocadask.planning import costs
from cocadask.planning.costs import Cost, Problem
from cocadask.planning.plan import Plan
from cocadask.planning.sizes import component_bytes
from cocadask.runtime.job import Job, Record
from cocadask.runtime.subjobs import run_subjobs
from cocadask.solvers.blas import one_blas_thread
from cocadask.solvers.components import describe
from cocadask.solvers.programs.choice import TINY, choose, explained
from cocadask.solvers.programs.noise import Noise
from cocadask.solvers.programs.search import Program, Search, working_bytes
from cocadask.solvers.programs.sizes import Sizes
from cocadask.solvers.solution import Solution
from cocadask.solvers.vectors import embed
from cocadask.stages.coherence import coherence_cost
from cocadask.stages.columns import Columns
from cocadask.stages.encode import Codes
from cocadask.stages.shuffle import n_shuffled, shuffle_codes

# Shuffles take about this many multiplications in all, so large data get by with one.
_SHUFFLING, _MOST_SHUFFLES = 3e10, 9


@dataclass(frozen=True)
class GenePrograms(Method):
    options: Programs

    name: ClassVar = "programs"
    search_version: ClassVar = 2
    own_options: ClassVar = Programs
    fixed: ClassVar = {"estimator": "normal", "deflation": "schur", "non_negative": True}
    unused: ClassVar = "compare", "permutations", "folds", "max_sparsity"
    default_top: ClassVar = 5000
    is_selective: ClassVar = True
    presentation: ClassVar = Presentation(
        noun="program",
        title="Gene programs",
        definition="a small set of features that rise and fall together",
        in_terminal=(
            Figure("strength", "strength", ".2f"),
            Figure("strength", "x noise", ".1f", per="noise_level"),
            Figure("held_out_coherence", "held out", ".2f"),
            Figure("reproducibility", "reproducibility", ".2f"),
        ),
        in_overview=(
            Figure("strength", "Strength", ".2f"),
            Figure("strength", "\N{MULTIPLICATION SIGN} noise", ".1f", per="noise_level"),
            Figure("held_out_coherence", "Held out", ".2f"),
            Figure("reproducibility", "Reproducibility", ".2f"),
        ),
        most_shown=100,
        if_unconverged="Its genes do not all rise together, so read it by their membership.",
        note="Each program chose its own size, and was sought in what the earlier ones leave "
        "unexplained. Its strength grows with its size and with the correlation of its features. "
        "“\N{MULTIPLICATION SIGN} noise” is that strength over what shuffled data or a trace of "
        "depth give: near 1, it may be either.",
        by_membership=True,
        should_add_variance=False,  # Each is found in what is new, and tested there against noise.
    )

    @property
    def most_components(self) -> int:
        return self.options.n_components or MOST_PROGRAMS

    @property
    def features_needed(self) -> int:
        return max(self.options.min_size, self.options.n_components or 1)

    @property
    def _most_sought(self) -> int:
        """Those that are kept are chosen among these."""
        return self.most_components + int(np.clip(self.most_components, 15, 30))

    @property
    def _sizes(self) -> Sizes:
        return Sizes(self.options.min_size, self.options.max_size)

    def most_selected(self, size: int, analysis: Analysis) -> int:
        return self.options.max_size * self.most_components

    def check(self, analysis: Analysis) -> None:
        """No other option contradicts its own."""

    def check_shape(self, n_samples: int, n_features: int) -> None:
        options, asked = self.options, self.options.n_components or 1
        if asked > n_features:
            raise InputError(
                f"{options.named('n_components')} is {asked}, but the matrix has only "
                f"{counted(n_features, 'feature')}. Lower it to at most {n_features}."
            )
        if n_features < options.min_size:
            raise InputError(
                f"A program has at least {options.min_size} features, and only {n_features} "
                f"feature(s) are analysed. Give more, raise {named('top')}, or lower "
                f"{options.named('min_size')}."
            )
        if asked >= n_samples:
            raise InputError(
                f"{counted(n_samples, 'sample')} can hold at most {n_samples - 1} programs. "
                f"Lower {options.named('n_components')}."
            )

    def narrowed(self, kept: Indices, n_features: int, n_samples: int) -> Self:
        self.check_shape(n_samples, len(kept))
        return self

    def in_subset(self, usable: Indices, n_features: int) -> Self:
        require_varying(len(usable), self.options.n_components or 1)
        return self

    def add_search(self, plan: Plan[AnyFitting], problem: Problem, analysis: Analysis) -> None:
        searching = self._search_cost(problem, analysis)
        some = varied(
            problem, analysis, n_features=n_shuffled(problem.shape.n_samples, problem.size)
        )
        each = some.of_codes("shuffle") + self._search_cost(some, analysis)
        count = _n_shuffles(problem.shape.n_samples, problem.size)
        plan.add(partial(self._measure_noise, analysis, each), costs.refits("noise", count, each))
        if problem.n_studies:
            shape = problem.shape.n_samples, self._most_sought, problem.n_studies
            searching += coherence_cost(*shape).within("candidates")
        spare = component_bytes(problem.size, self._most_sought - self.most_components)
        plan.add(partial(self._find, analysis), searching, Cost(kept=spare))

    def add_checks(self, plan: Plan[AnyFitting], problem: Problem, analysis: Analysis) -> None:
        if analysis.checks.stability:
            add_held_out(plan, problem, analysis, working_bytes(problem.size, self._sizes))

    def refit_cost(self, problem: Problem, analysis: Analysis) -> Cost:
        return costs.encode(problem) + self._search_cost(problem, analysis)

    def refit(self, job: Job, columns: Columns, analysis: Analysis, count: int) -> Floats:
        """It finds more than `count`, since programs of like strength come in another order in
        other samples. If the whole fit was cut short, there may be many such.
        """
        codes, _ = encode_all(job, columns, analysis.features.method, analysis)
        self.in_subset(codes.rows, columns.n_features)
        sought = count + 2 + count // 4
        if count >= self.most_components:
            sought = max(sought, MOST_PROGRAMS)
        loadings = np.zeros((sought, len(codes.rows)))
        for row, program in zip(loadings, self._search(job, codes, analysis, sought), strict=False):
            row[program.members] = program.loadings
        return widen(loadings, codes.rows, columns.n_features)

    def none_found(self, where: str) -> InputError:
        return InputError(
            f"No gene program was found{where}: every set of features is no more strongly "
            "correlated than those in shuffled data, or too faint to tell from a trace of depth. "
            f"To see the strongest sets all the same, give {Programs.named('n_components')}."
        )

    def _search_cost(self, problem: Problem, analysis: Analysis) -> Cost:
        working = working_bytes(problem.size, self._sizes)
        return costs.correlate(problem) + costs.solve(problem, working, may_gather(analysis))

    def _measure_noise(self, analysis: Analysis, each: Cost, fit: Fitting) -> None:
        """The strength of the best program once each feature is shuffled among the samples."""
        codes, sizes = fit.codes, self._sizes
        count = _n_shuffles(codes.shape.n_samples, len(codes.rows))
        identity = codes.key, analysis.tuning.seed, *vars(sizes).values(), analysis.strategy.matrix
        task = partial(self._search_shuffled, codes, fit.kept.n_untied, analysis)
        records = run_subjobs(fit.job, "noise", identity, task, range(count), each)
        strengths = [float(record["strength"]) for record in records]
        backgrounds = [float(record["background"]) for record in records]
        fit.noise = Noise.of(strengths, backgrounds, codes.n_effective)

    def _search_shuffled(
        self, codes: Codes, n_untied: Indices, analysis: Analysis, job: Job, number: int
    ) -> Record:
        shuffled = shuffle_codes(job, codes, n_untied, (analysis.tuning.seed, 3, number))
        (program,) = self._search(job, shuffled.codes, analysis, 1)
        return {
            "strength": program.strength * shuffled.extreme,
            "background": program.background * shuffled.typical,
        }

    def _find(self, analysis: Analysis, fit: Fitting) -> None:
        size, wanted = len(fit.codes.rows), self.most_components
        found = self._search(
            fit.job, fit.codes, analysis, self._most_sought, partial(self._is_enough, fit)
        )
        traces = [fit.noise.trace(len(p.members), float(p.background)) for p in found]
        levels = np.maximum(_levels(fit, found), traces)
        is_noise = np.array(list(map(self._is_noise, found, levels)), bool)
        if self.options.n_components is None:
            wanted = min(wanted, int(np.count_nonzero(~is_noise)))
        if not found or not wanted:
            return
        vectors = np.array([embed(p.loadings, p.members, size) for p in found])
        images = np.array([program.image for program in found])
        tiers = np.zeros(len(found), np.intp)
        if fit.codes.strata is not None:  # First those that hold in most studies; last, in one.
            n_coherent = where_it_holds(fit.job.within("candidates"), fit.codes, vectors)[1].sum(
                axis=0
            )
            tiers += n_coherent <= np.count_nonzero(fit.codes.strata.sizes) / 2
            tiers += n_coherent <= 1
        tiers[is_noise] = 3
        sizes = np.count_nonzero(vectors, axis=1)
        with one_blas_thread():
            places = choose(sizes, explained(images, images @ vectors.T), tiers, wanted)
        fit.n_searched = max(places) + 1
        programs = [found[i] for i in places]
        fit.variables |= self._describe(programs, size) | {
            "size": sizes[places],
            "noise_level": levels[places],
            "is_noise": is_noise[places],
        }

    def _is_enough(self, fit: Fitting, found: list[Program]) -> bool:
        """The search goes on past the number wanted only if a later program might replace one.

        A trace of depth does not end it, since weaker sets can be real.
        """
        has_noise = any(map(self._is_noise, found, _levels(fit, found)))
        if len(found) < self.most_components:
            return has_noise and self.options.n_components is None
        has_tiny = any(len(program.members) <= TINY for program in found[: self.most_components])
        return has_noise or not (has_tiny or fit.codes.strata)

    @staticmethod
    def _describe(programs: list[Program], size: int) -> dict[str, Array]:
        solutions = [
            Solution(embed(p.loadings, p.members, size), tuple(p.history), bool(p.converged))
            for p in programs
        ]
        images = np.array([program.image for program in programs])
        covariance = images @ np.array([solution.vector for solution in solutions]).T
        return describe(solutions, covariance, trace=size) | {
            "strength": np.array([program.strength for program in programs]),
            "membership": (images / np.sqrt(covariance.diagonal())[:, None]).clip(-1, 1),
        }

    def _is_noise(self, program: Program, level: float) -> bool:
        return bool(program.strength <= level or len(program.members) < self.options.min_size)

    def _search(
        self,
        job: Job,
        codes: Codes,
        analysis: Analysis,
        count: int,
        is_enough: Callable[[list[Program]], bool] = lambda found: False,
    ) -> list[Program]:
        """So many programs, unless fewer are enough or nothing is left."""
        estimated, sizes = estimate(job, codes, np.empty(0), analysis), self._sizes
        programs: list[Program] = []
        identity = codes.key, estimated.matrix is None, sizes.least, sizes.most
        with job.stage("solve", *identity) as stage, one_blas_thread():
            start = partial(Search, sizes=sizes, n_samples=codes.n_effective)
            working = working_bytes(len(codes.rows), sizes)
            search = estimated.with_solver(job.executor, start, working, keeps_columns=False)
            for number in range(count):
                stage.progress(number, count)
                record = stage.once(partial(search.call, partial(_next_program, programs)))
                if not record:
                    break
                programs.append(Program(**record))
                if is_enough(programs):
                    break
        return programs


def _n_shuffles(n_samples: int, size: int) -> int:
    return int(np.clip(_SHUFFLING / (size**2 * (n_samples + 1500)), 1, _MOST_SHUFFLES))


def _next_program(earlier: list[Program], search: Search) -> Record:
    for program in earlier[search.n_taken :]:
        search.take(program)
    return found._asdict() if (found := search.next()) else {}


def _levels(fit: Fitting, found: list[Program]) -> list[float]:
    return [fit.noise.level(i, float(program.background)) for i, program in enumerate(found)]
