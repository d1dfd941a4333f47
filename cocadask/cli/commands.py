"""The commands. Each imports its own work, since imports take as long as a small job."""

import json
from collections.abc import Callable, Sequence
from dataclasses import fields
from functools import partial
from typing import Any

import click

from cocadask._version import __version__
from cocadask.analysis.methods import Components, GenePrograms
from cocadask.analysis.new_data import NEW_STEPS
from cocadask.cli import logs
from cocadask.cli.flags import Command, dry_run, flags, flags_of, given, output, table_output
from cocadask.errors import counted
from cocadask.jobs.request import Target
from cocadask.jobs.workflow import S, Workflow
from cocadask.options.features import Features
from cocadask.options.model import Model
from cocadask.options.new_data import Chance, NewStudies, Scoring
from cocadask.options.reading import Reading
from cocadask.options.resources import Resources, Strategy
from cocadask.options.simulation import Simulation
from cocadask.options.subsets import OF_STUDIES, Grouping, Tuning
from cocadask.prepare.pipeline import STEPS
from cocadask.store.location import local_path, shown
from cocadask.store.reader import read_store
from cocadask.workflow.ingest import ingest as write_ingested


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__)
@logs.log_format
def cocadask() -> None:
    """Robust sparse PCA for genomic matrices of any size.

    \b
    Example:
      cocadask demo
    """


def command(example: str) -> Callable[[Callable[..., None]], click.Command]:
    """Register a command whose help ends with an example."""

    def register(function: Callable[..., None]) -> click.Command:
        epilog = f"\b\nExample:\n  cocadask {function.__name__} {example}"
        summary = str(function.__doc__).partition("\n")[0]  # Whole: Click would cut it short.
        add = cocadask.command(cls=Command, epilog=epilog, short_help=summary)
        return add(logs.log_format(function))

    return register


def _target(values: dict[str, Any]) -> Target:
    target = Target(values["output"], Resources.pick(given(values)), values["force"])
    logs.silence_dask(target)
    return target


def _announce(location: str) -> None:
    sizes = read_store(location).sizes
    counts = [counted(sizes[d], d) for d in ("sample", "feature", "component") if sizes.get(d)]
    click.echo(f"{shown(location)}: {', '.join(counts)}")


def _perform(
    workflow: Workflow[S], inputs: Sequence[str], target: Target, settings: S, dry_run: bool
) -> bool:
    """Run a workflow, or only print its plan. Says whether it ran."""
    from cocadask.report import text

    if not dry_run:
        workflow.store(inputs, target, settings)
        return True

    plan, status = workflow.dry_run(inputs, target, settings)
    click.echo(text.plan(plan, status))
    if plan.refusal:
        raise plan.refusal
    if target.cluster is not None:
        from cocadask.runtime.job_scripts import job_script

        click.echo(f"\nEach of {counted(target.cluster.jobs, 'job')} runs:\n")
        click.echo(job_script(target.cluster))
    return False


@command("-o cocadask-demo")
@output("DIR", default="cocadask-demo")
@flags(Resources)
def demo(**values: Any) -> None:
    """Run the paper's 13,182 x 2,000 job on simulated data, and check it against the truth."""
    from cocadask.report import text
    from cocadask.report.folder import check_folder, present
    from cocadask.workflow.demo import demo

    outcome = demo(_target(values), check_folder)
    present(outcome.folder, is_stale=True)
    click.echo(text.demo(outcome))


@command("-o data.zarr --samples 500 --features 2000 --contamination 0.05")
@output("DATA.zarr")
@flags(Simulation, Resources)
def simulate(**values: Any) -> None:
    """Write simulated nonparanormal data with planted modules, tissues and the truth."""
    from cocadask.workflow.simulate import simulate

    simulate(_target(values), Simulation.pick(given(values)))
    _announce(values["output"])


@command("expression.tsv.gz -o data.zarr --sample-table samples.tsv")
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@output("DATA.zarr")
@flags(Reading, only=[option.name for option in fields(Reading) if option.name != "min_counts"])
@flags(Resources, only=("memory",))
def ingest(files: tuple[str, ...], **values: Any) -> None:
    """Read files into a store. Several are joined by feature name.

    Formats are recognised by content, gzipped or not: delimited text, xlsx, Parquet, GCT, RES, GEO
    series matrix, GDS and family SOFT, 10x and AnnData. FILE may also be a 10x folder, or a glob
    in quotes. A file of several samples is a batch, and a file of one sample gives it its name.
    """
    write_ingested(files, _target(values), Reading.pick(given(values)))
    _announce(values["output"])


@command("data.zarr -o correlation.zarr --top 2000")
@click.argument("source", metavar="INPUT")
@output("OUT.zarr")
@flags(Features)
@flags(Grouping, only=OF_STUDIES)
@flags(Reading, *STEPS, Resources)
@dry_run
def correlate(source: str, dry_run: bool, **values: Any) -> None:
    """Write the latent correlation matrix, 2 sin(pi/6 rho), of the features."""
    from cocadask.workflow.correlate import CORRELATE

    analysis = Components.analysis(given(values))
    if _perform(CORRELATE, [source], _target(values), analysis, dry_run):
        _announce(values["output"])


@command("data.zarr -o result.zarr --components 5 --sparsity 100 --top 2000")
@click.argument("source", metavar="INPUT")
@output("RESULT.zarr")
@flags_of(Components.declared())
@flags(Resources)
@dry_run
def fit(source: str, dry_run: bool, **values: Any) -> None:
    """Extract sparse components, and score every sample.

    INPUT is a Zarr store of samples x features, or any file that 'ingest' reads.
    """
    from cocadask.report import text
    from cocadask.workflow.fit import FIT

    analysis = Components.analysis(given(values))
    if _perform(FIT, [source], _target(values), analysis, dry_run):
        click.echo(text.components(read_store(values["output"])))


@command("counts.tsv.gz -o result.zarr --normalise ratios")
@click.argument("source", metavar="INPUT")
@output("RESULT.zarr")
@flags_of(GenePrograms.declared())
@flags(Resources)
@dry_run
def programs(source: str, dry_run: bool, **values: Any) -> None:
    """Find gene programs: distinct sets of genes that rise together, each of its own size.

    INPUT is as for 'fit'. Raw counts need --normalise. Without --top, at most the 5,000 most
    variable features are analysed.
    """
    from cocadask.report import text
    from cocadask.workflow.fit import FIT

    analysis = GenePrograms.analysis(given(values))
    if _perform(FIT, [source], _target(values), analysis, dry_run):
        click.echo(text.components(read_store(values["output"])))


@command("data.zarr -o tuning.zarr --components 5 --top 2000")
@click.argument("source", metavar="INPUT")
@output("OUT.zarr")
@flags(Model, only=("n_components", "covariance", "deflation", "non_negative", "max_iter"))
@flags(Tuning, Features)
@flags(Grouping, only=OF_STUDIES)
@flags(Reading, *STEPS, Strategy, Resources)
@dry_run
def tune(source: str, dry_run: bool, **values: Any) -> None:
    """Recommend how many features each component should have, by cross-validation."""
    from cocadask.report import text
    from cocadask.workflow.tune import TUNE

    analysis = Components.analysis({**given(values), "sparsity": "auto"})
    if _perform(TUNE, [source], _target(values), analysis, dry_run):
        click.echo(text.recommendations(read_store(values["output"])))


@command("result.zarr new.zarr -o scores.zarr")
@click.argument("result", metavar="RESULT.zarr")
@click.argument("source", metavar="INPUT")
@output("OUT.zarr")
@flags(Scoring, NewStudies, Reading, *NEW_STEPS, Resources)
@dry_run
def project(result: str, source: str, dry_run: bool, **values: Any) -> None:
    """Score new samples on a result's components, matching features by name.

    They are prepared as the result's were, and ranked among those. With --rerank or --within they
    are ranked among themselves, may lack features, and take their own options of preparation.
    """
    from cocadask.workflow.project import PROJECT, Projection

    if _perform(PROJECT, [source], _target(values), Projection.of(result, given(values)), dry_run):
        _announce(values["output"])


@command("result.zarr other-cohort.tsv.gz -o validation.tsv")
@click.argument("subject", metavar="RESULT.zarr|SETS.gmt")
@click.argument("source", metavar="INPUT")
@table_output
@flags(Chance, NewStudies, Reading, *NEW_STEPS, Resources)
def validate(subject: str, source: str, output: str | None, force: bool, **values: Any) -> None:
    """Test whether programs, components or gene sets hold in other data.

    INPUT may be of any platform and scale. Each set's coherence there is compared with that of
    random sets of as many genes, and with --within in each study.
    """
    from cocadask.report.comparisons import as_terminal, table_path, write_table
    from cocadask.workflow.validate import VALIDATE, Validation

    validation, resources = Validation.of(subject, given(values)), Resources.pick(given(values))
    path = table_path(output, [subject, source]) if output else None
    logs.silence_dask(Target(output or ".", resources))
    # Workers that see the output then see the work files too.
    beside = path.parent if path and local_path(output or "") and path.parent.is_dir() else None
    columns = VALIDATE.tabulate([source], resources, validation, beside)
    click.echo(as_terminal(columns))
    if path:
        write_table(columns, path, force)


@command("first.zarr second.zarr -o partners.tsv")
@click.argument("first", metavar="FIRST.zarr")
@click.argument("second", metavar="SECOND.zarr")
@table_output
def match(first: str, second: str, output: str | None, force: bool) -> None:
    """Pair the programs or components of two results, and list those without a partner."""
    from cocadask.analysis import partners
    from cocadask.report.comparisons import as_terminal, table_path, write_table

    path = table_path(output, [first, second]) if output else None
    columns = partners.match(*(partners.Compared.of(read_store(r, "fit")) for r in (first, second)))
    click.echo(as_terminal(columns))
    if path:
        write_table(columns, path, force)


@command("config.yaml --memory 2GiB")
@click.argument("path", metavar="CONFIG.yaml")
@click.option("--force", is_flag=True, help="Redo every stage.")
@flags(Resources)
@dry_run
def run(path: str, force: bool, dry_run: bool, **values: Any) -> None:
    """Run a config from files to result, report and tables, redoing only what has changed."""
    from cocadask.jobs.config import read_config
    from cocadask.readers.side_tables.gmt import read_collections
    from cocadask.report import text
    from cocadask.report.comparisons import record_changes
    from cocadask.report.export.write import export_names
    from cocadask.report.folder import check_folder, present
    from cocadask.store.ownership import protect_from_export
    from cocadask.workflow.run import run_config, target_of, workflow_of

    config = read_config(path).overridden(given(values))
    has_studies = config.analysis.grouping.within is not None
    target = target_of(config, force, partial(check_folder, config.output, has_studies))
    request = workflow_of(config).request(config.inputs, config.analysis)
    inputs = [*request.locations, *config.gene_sets]
    protect_from_export(inputs, config.output / "tables", export_names(has_studies))
    collections = read_collections(config.gene_sets)  # A bad file must not cost a fit.
    logs.silence_dask(target)
    if dry_run:
        _perform(workflow_of(config), request.sources, target, config.analysis, dry_run)
        return
    presenting = partial(present, config.output, collections=collections)
    run_config(config, request, target, presenting, partial(record_changes, config.output))
    click.echo(text.components(read_store(target.output)))
    click.echo(f"\nThe report is {config.output / 'report.html'}")


_gene_sets = click.option(
    "--gene-sets",
    metavar="FILE.gmt",
    multiple=True,
    help="Test each component against these gene sets, plain or compressed. May be repeated.",
)


@command("result.zarr -o report.html --gene-sets hallmark.gmt")
@click.argument("result", metavar="RESULT.zarr")
@output("REPORT.html")
@_gene_sets
def report(result: str, output: str, gene_sets: tuple[str, ...], force: bool) -> None:
    """Write a result as one self-contained HTML page."""
    from cocadask.readers.side_tables.gmt import read_collections
    from cocadask.report.page.html import write_report

    click.echo(write_report(result, output, read_collections(gene_sets), force=force))


@command("result.zarr -o tables")
@click.argument("result", metavar="RESULT.zarr")
@output("DIR")
@_gene_sets
def export(result: str, output: str, gene_sets: tuple[str, ...], force: bool) -> None:
    """Write a result's tables as TSV and as one workbook, and its components as GMT gene sets."""
    from cocadask.readers.side_tables.gmt import read_collections
    from cocadask.report.export.write import export

    written = export(result, output, read_collections(gene_sets), force=force)
    click.echo("\n".join(map(str, written)))


@command("result.zarr --verify")
@click.argument("location", metavar="STORE")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@click.option("--verify", is_flag=True, help="Read every chunk, and check its checksum.")
def inspect(location: str, as_json: bool, verify: bool) -> None:
    """Show what a store holds and how it was made."""
    from cocadask.report import text

    store = read_store(location)
    checked = {"verified_chunks": store.verify()} if verify else {}
    if as_json:
        click.echo(json.dumps({**text.describe(store), **checked}, indent=2))
        return
    click.echo(text.contents(store))
    if verify:
        click.echo(f"\nAll {checked['verified_chunks']:,} chunks are present and intact.")
