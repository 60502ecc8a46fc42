"""Small typed results that stages hand on as JSON."""

from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, PlainSerializer, PlainValidator

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

# An array of floats as a field of a record: nested lists in JSON.
Array = Annotated[
    Floats,
    PlainValidator(lambda value: np.asarray(value, dtype=float)),
    PlainSerializer(lambda array: array.tolist(), return_type=object),
]


class Record(BaseModel):
    # Building every schema at import would slow each start of the command.
    model_config = ConfigDict(frozen=True, defer_build=True)


class Notice(Record):
    """Something the reader should know, in plain words. `serious` means: do not act before you have looked."""

    message: str
    level: Literal["info", "warning", "serious"] = "warning"
