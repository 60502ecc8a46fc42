"""The order of the stages, written once for `keepworth run` and the Prefect flow."""

import time
from dataclasses import dataclass
from pkgutil import resolve_name

from keepworth.allocator import release_memory
from keepworth.job import Job, Mapper
from keepworth.store.cache import restore_or_compute


@dataclass(frozen=True)
class Stage:
    name: str
    doing: str
    function: str  # imported when its turn comes, so that bad input is refused before the models load
    cached: bool = False  # reads only the data and the settings of the forecast; ingest has its own cache, by file

    def run(self, job: Job, mapper: Mapper) -> float:
        """The seconds that it took."""

        def compute() -> None:
            resolve_name(self.function)(job, mapper)

        start = time.perf_counter()
        release_memory()
        if self.cached:
            restore_or_compute(job, self.name, compute)
        else:
            compute()
        return time.perf_counter() - start


STAGES = (
    Stage("ingest", "Reading the export", "keepworth.ingest.stage:ingest"),
    Stage("history", "Building the history", "keepworth.history.stage:history", cached=True),
    Stage("models", "Fitting and backtesting", "keepworth.models.stage:fit", cached=True),
    Stage("value", "Valuing each customer", "keepworth.models.scoring:score", cached=True),
    Stage("decide", "Choosing spend, prices and campaigns", "keepworth.decide.stage:decide"),
    Stage("review", "Comparing with earlier runs", "keepworth.store.review:review"),
    Stage("report", "Writing the report", "keepworth.report.stage:report"),
)
