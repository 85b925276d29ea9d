from typing import Any

import click

import distsel
from distsel._cli import options
from distsel._cli.job import Job


@click.command(context_settings={"show_default": True})
@click.argument("data")
@options.outcome
@options.covariates
@options.cluster
@options.interaction
@click.option(
    "--method",
    type=click.Choice(["auto", "maxT", "minP", "romano-wolf", "calibrated"]),
    default="auto",
)
@click.option("--resamples", type=int, default=10_000, help="Permutations or multiplier draws.")
@click.option("--alpha", type=float, default=0.05, help="The family-wise error rate.")
@click.option(
    "--alternative", type=click.Choice(["two-sided", "greater", "less"]), default="two-sided"
)
@options.seed
@options.checkpoint
@options.reading
@options.running
def stepdown(data: str, **flags: Any) -> None:
    """Test every feature in DATA by resampling, with family-wise error control."""
    job = Job(flags, data)
    passed = ("method", "resamples", "alpha", "alternative", "seed")
    test = job.run(distsel.stepdown, job.study(data), *passed)
    job.finish(test, test.table)
