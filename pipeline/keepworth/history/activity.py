"""Engagement as regularity: on how many days a customer was active, out of the days that the events cover."""

from dataclasses import dataclass, field

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray

from keepworth.periods import DAYS_PER_MONTH, first_day_of, month_of
from keepworth.records import Floats, Ints, Record

Masks = NDArray[np.uint32]


class Coverage(Record):
    """The days for which the events can be believed, as one bitmask a month. Outside them engagement is unknown."""

    first_month: int
    days: list[int]


def measure_coverage(activity: pl.DataFrame, payer: Ints, paid_on: Ints, as_of: int) -> Coverage | None:
    payers = np.unique(payer)
    if activity.is_empty() or np.isin(payers, activity["customer"].unique().to_numpy()).mean() < 0.05:
        return None
    month = activity["month"].to_numpy().astype(np.int64)
    first, months = int(month.min()), int(month_of(as_of) - month.min()) + 1
    seen = np.zeros(months, dtype=np.uint32)
    np.bitwise_or.at(seen, month - first, activity["days"].to_numpy())
    # A month with a trickle of events, for the size of the base, is one that the events do not really cover.
    events = np.bincount(month - first, np.bitwise_count(activity["days"].to_numpy()), minlength=months)
    payments = np.bincount((month_of(paid_on) - first + 12).clip(0), minlength=months + 12)[1:]
    base = np.convolve(payments, np.ones(12), "valid").clip(1)
    density = events / base / np.bitwise_count(seen).clip(1)
    order = np.argsort(density)
    typical = density[order][np.searchsorted(np.cumsum(events[order]), events.sum() / 2)]
    believed = (density >= 0.1 * typical) & (events > 0)
    believed |= (events == 0) & (events.sum() < 5 * months)  # too few events for an empty month to mean a gap

    day = np.arange(int(first_day_of(first)), as_of + 1)
    row, bit = month_of(day) - first, (day - first_day_of(month_of(day))).astype(np.uint32)
    active = day[believed[row] & ((seen[row] >> bit) & 1 > 0)]
    # Quiet days at either end are missing data only if the events are never that quiet in between.
    gaps = np.diff(active)
    quiet = int(gaps[gaps <= 31].max(initial=1)) if len(active) > 30 else 31
    begins = active[0] if active[0] - day[0] >= quiet else day[0]
    ends = active[-1] if as_of - active[-1] >= quiet else as_of
    covered = believed[row] & (day >= begins) & (day <= ends)
    days = np.zeros(months, dtype=np.uint32)
    np.bitwise_or.at(days, row[covered], np.uint32(1) << bit[covered])
    return Coverage(first_month=first, days=days.tolist())


@dataclass(frozen=True)
class Activity:
    first_month: int
    masks: Masks  # months by customers; the last column is the coverage itself
    _sums: dict[float, tuple[np.ndarray, Floats, Floats]] = field(default_factory=dict)

    @classmethod
    def of(cls, activity: pl.DataFrame, customers: int, coverage: Coverage) -> "Activity":
        # An empty month at the end serves every day past the coverage.
        masks = np.zeros((len(coverage.days) + 1, customers + 1), dtype=np.uint32)
        masks[:-1, -1] = coverage.days
        activity = activity.filter(pl.col("month") >= coverage.first_month)
        month = activity["month"].to_numpy().astype(np.int64) - coverage.first_month
        place = month * (customers + 1) + activity["customer"].to_numpy()
        np.bitwise_or.at(masks.reshape(-1), place, activity["days"].to_numpy())
        return cls(coverage.first_month, masks & masks[:, -1:])

    def days(
        self, customer: Ints, since: ArrayLike, before: ArrayLike, *, half_life: float = np.inf
    ) -> tuple[Floats, Floats]:
        """Active days, and covered days, from `since` to the eve of `before`; older days fade with the half-life."""
        decay = 0.5 ** (1 / half_life)
        since, before = np.broadcast_to(since, customer.shape), np.broadcast_to(before, customer.shape)
        since = np.minimum(since, before)
        fade = decay ** (before - since) if decay < 1 else 1.0
        active, covered = self._faded(customer, before, decay)
        active_earlier, covered_earlier = self._faded(customer, since, decay)
        return (active - fade * active_earlier).clip(0), (covered - fade * covered_earlier).clip(0)

    def regularity(self, customer: Ints, since: ArrayLike, before: ArrayLike) -> Floats:
        """Active days a month; NaN where the events cover less than a quarter of the time."""
        active, covered = self.days(customer, since, before)
        window = np.asarray(before) - np.asarray(since)
        rate = active / covered.clip(1) * np.where((window >= 28) & (window <= 31), window, DAYS_PER_MONTH)
        return np.where(covered >= np.maximum(window / 4, 1), rate.round(6), np.nan)

    def _faded(self, customer: Ints, before: Ints, decay: float) -> tuple[Floats, Floats]:
        if decay not in self._sums:
            self._sums[decay] = self._monthly_sums(decay)
        opening, low, high = self._sums[decay]
        months, columns = self.masks.shape
        # Everything that depends on the day alone is worked out once a day.
        first = int(first_day_of(self.first_month))
        day = np.arange(first, int(before.max(initial=first)) + 1)
        month = (month_of(day) - self.first_month).clip(max=months - 1)
        elapsed = day - first_day_of(month + self.first_month)
        earlier = ((1 << elapsed.clip(max=31)) - 1).astype(np.uint32)
        fade, bits = decay**elapsed, self.masks[month, -1] & earlier
        covered = fade * (opening[month, -1] + low[bits & 0xFFFF] + high[bits >> 16])
        index = (before - day[0]).clip(0)
        place = (month * columns)[index] + customer
        bits = self.masks.reshape(-1)[place] & earlier[index]
        return fade[index] * (opening.reshape(-1)[place] + low[bits & 0xFFFF] + high[bits >> 16]), covered[index]

    def _monthly_sums(self, decay: float) -> tuple[np.ndarray, Floats, Floats]:
        """The faded sum at the start of each month, and tables that weigh the two halves of a bitmask."""
        low = np.zeros(1)
        for bit in range(16):
            low = np.concatenate([low, low + decay**-bit])
        high = low * decay**-16
        if decay == 1:
            counts = np.zeros(self.masks.shape, dtype=np.uint16)  # enough for 179 years
            for month, masks in enumerate(self.masks[:-1]):
                np.add(counts[month], np.bitwise_count(masks), out=counts[month + 1])
            return counts, low, high
        lengths = np.diff(first_day_of(self.first_month + np.arange(len(self.masks))))
        opening = np.zeros(self.masks.shape)
        for month, length in enumerate(lengths):
            some = np.flatnonzero(self.masks[month] > 0)
            bits = self.masks[month, some].astype(np.int64)
            np.multiply(opening[month], decay**length, out=opening[month + 1])
            opening[month + 1, some] += decay**length * (low[bits & 0xFFFF] + high[bits >> 16])
        return opening, low, high
