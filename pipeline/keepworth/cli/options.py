"""The options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

DEFAULT_OUT = Path("reports")

Export = Annotated[
    str,
    typer.Argument(
        metavar="EXPORT",
        help="The export's folder, or a quoted pattern such as 'exports/*' for the newest complete one.",
    ),
]
Out = Annotated[Path, typer.Option("--out", metavar="DIR", help="Where runs are kept; latest leads to the newest.")]
AsOf = Annotated[
    str | None, typer.Option("--as-of", metavar="DATE", help="Value as on this day. Default: the last payment.")
]
Config = Annotated[
    Path | None,
    typer.Option(
        "--config", metavar="FILE", help="Settings, or a run.json to repeat. Default: the export's keepworth.toml."
    ),
]
Overrides = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override one setting, such as value.horizon=12.")
]
Model = Annotated[
    Path | None, typer.Option("--model", metavar="FILE", help="Score with this saved model.json instead of fitting.")
]
Accept = Annotated[bool, typer.Option("--accept", help="Publish even if the export looks stale, short or wrong.")]
Dask = Annotated[
    str | None,
    typer.Option("--dask", metavar="ADDRESS", help="Spread the work over the cluster of this Dask scheduler."),
]
