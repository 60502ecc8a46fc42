"""The order of the stages, written once for `keepworth run` and the Prefect flow."""

from dataclasses import dataclass
from pkgutil import resolve_name

from keepworth.job import Job, Mapper


@dataclass(frozen=True)
class Stage:
    name: str
    doing: str
    function: str  # imported when its turn comes, so that bad input is refused before the models load

    def run(self, job: Job, mapper: Mapper) -> None:
        resolve_name(self.function)(job, mapper)


STAGES = (
    Stage("ingest", "Reading the export", "keepworth.ingest.stage:ingest"),
    Stage("history", "Building the history", "keepworth.history.stage:history"),
    Stage("models", "Fitting and backtesting", "keepworth.models.stage:fit"),
    Stage("value", "Valuing each customer", "keepworth.models.scoring:score"),
    Stage("decide", "Choosing spend, prices and campaigns", "keepworth.decide.stage:decide"),
    Stage("review", "Comparing with earlier runs", "keepworth.store.review:review"),
    Stage("report", "Writing the report", "keepworth.report.stage:report"),
)
