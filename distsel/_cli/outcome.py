"""The outcome that the flags name."""

from typing import Any

import click

import distsel

_TIMES = ("censored_time", "origin", "entry")
OUTCOME_FLAGS = ("outcome", "family", "time", "event", "event_value", "cause", "transform", *_TIMES)


def outcome_of(flags: dict[str, Any]) -> Any:
    if means := [key for key in ("groups", "mean") if flags.get(key) is not None]:
        if others := [*means[1:], *(key for key in OUTCOME_FLAGS if flags[key])]:
            raise click.UsageError(
                f"Give --{means[0]} or --{others[0].replace('_', '-')}, not both."
            )
        return distsel.Mean(flags["mean"]) if means == ["mean"] else distsel.Groups(flags["groups"])
    family, event_value = flags["family"] or "cox", list(flags["event_value"]) or None
    survival = family in ("cox", "aft")
    given = {key for key in ("outcome", "time", "event") if flags[key]}
    if given != ({"time", "event"} if survival else {"outcome"}):
        raise click.UsageError(
            "Name the outcome with --time and --event, or with --outcome and "
            "--family gaussian, binomial or poisson."
        )
    times = {key: flags[key] for key in _TIMES if flags[key]}
    allowed: dict[str, tuple[str, ...]] = {
        "cox": (*_TIMES, "cause"),
        "aft": ("censored_time", "origin"),
    }
    allowed["gaussian"] = ("transform",)
    for key in (
        key
        for key in (*_TIMES, "cause", "transform")
        if flags[key] and key not in allowed.get(family, ())
    ):
        raise click.UsageError(f"--{key.replace('_', '-')} does not apply to --family {family}.")
    if causes := list(flags["cause"]):
        if event_value:
            raise click.UsageError("Give --cause for Fine-Gray, or --event-value for Cox.")
        cause = causes if causes[1:] else causes[0]
        return distsel.FineGray(flags["time"], flags["event"], cause, ties=flags["ties"], **times)
    if survival:
        kind, form = (distsel.Cox, "ties") if family == "cox" else (distsel.AFT, "censoring")
        return kind(flags["time"], flags["event"], flags[form], event_value=event_value, **times)
    if family == "binomial":
        return distsel.Binomial(flags["outcome"], event_value=event_value)
    if family == "gaussian":
        return distsel.Gaussian(flags["outcome"], transform=flags["transform"])
    return distsel.Poisson(flags["outcome"])
