"""`keepworth run`."""

from pathlib import Path
from typing import TYPE_CHECKING

from keepworth.cli.options import DEFAULT_OUT, Accept, AsOf, Config, Export, Model, Out, Overrides

if TYPE_CHECKING:
    from keepworth.store.workspace import Request


def command(
    export: Export,
    out: Out = DEFAULT_OUT,
    as_of: AsOf = None,
    config: Config = None,
    overrides: Overrides = None,
    model: Model = None,
    accept: Accept = False,
) -> None:
    """Value every customer of an export and write the report."""
    from keepworth.store.workspace import Request

    run_here(Request(export, out, as_of, config, overrides or (), model, accept))


def run_here(request: "Request") -> Path:
    """The whole job in this process. Returns the run's folder."""
    from keepworth.cli.terminal import print_summary, stage_progress
    from keepworth.job import map_here
    from keepworth.stages import STAGES
    from keepworth.store.publish import publish
    from keepworth.store.workspace import open_job

    with open_job(request) as job:
        seconds = {}
        for stage in STAGES:
            with stage_progress(stage.doing):
                seconds[stage.name] = stage.run(job, map_here)
        published = publish(job, seconds)
        print_summary(published.folder)
    published.raise_if_held()
    return published.folder
