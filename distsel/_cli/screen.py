from typing import Any

import click

import distsel
from distsel._cli import options
from distsel._cli.job import Job


@click.command()
@click.argument("data")
@options.outcome
@options.covariates
@click.option(
    "--test", type=click.Choice(["wald", "lr", "score"]), default="wald", show_default=True
)
@click.option("--false-positives", type=float, help="Tolerate this many on average.  [default: 1]")
@click.option("--top", type=int, help="Keep this many features.")
@click.option("--fdr", type=float, help="Control the false discovery rate at this level.")
@options.reading
@options.running
def screen(data: str, **flags: Any) -> None:
    """Fit one model per feature in DATA, a store or a table, and rank the features."""
    job = Job(flags, data)
    study = job.study(data)
    chosen = {key: flags[key] for key in ("test", "false_positives", "top", "fdr")}
    with job.client() as client:
        hits = distsel.screen(study, job.outcome, **job.covariates, **chosen, client=client)
    job.finish(hits, hits.table)
