"""Numbers as a reader wants them: in the export's currency, and no more precise than they deserve."""

import math
from datetime import date

MISSING = "\N{EN DASH}"
_MINUS = "\N{MINUS SIGN}"
_SYMBOLS = {"USD": "$", "EUR": "€", "GBP": "£", "JPY": "¥", "INR": "₹", "KRW": "₩", "CAD": "CA$", "AUD": "A$"}
_WITHOUT_CENTS = {"JPY", "KRW", "CLP", "ISK", "VND"}


def money(amount: float | None, currency: str | None = None, *, signed: bool = False, figures: int = 3) -> str:
    """An estimate: $4.25, $318, $8,420, $84.2k, $1.23M."""
    if amount is None or not math.isfinite(amount):
        return MISSING
    if 0 < abs(amount) < 99.995 and (currency or "").upper() not in _WITHOUT_CENTS:
        return _signed(amount, f"{abs(amount):.2f}", signed, _symbol(currency))
    digits = f"{abs(amount):,.0f}" if abs(amount) < 9999.5 else _abridged(abs(amount), figures)
    return _signed(amount, digits, signed, _symbol(currency))


def price(amount: float | None, currency: str | None = None) -> str:
    """An amount that is known exactly: $9.99, $1,200."""
    if amount is None or not math.isfinite(amount):
        return MISSING
    return _signed(amount, f"{abs(amount):,.2f}".removesuffix(".00"), False, _symbol(currency))


def tick(amount: float, currency: str | None = None) -> str:
    """A round number on an axis: 0.5, 250, 1.5k, $2M."""
    for size, suffix in ((1e12, "T"), (1e9, "B"), (1e6, "M"), (1e3, "k"), (0, "")):
        if abs(amount) >= size:
            return _signed(amount, f"{round(abs(amount) / (size or 1), 6):g}{suffix}", False, _symbol(currency))
    return MISSING


def percent(share: float | None, *, signed: bool = False) -> str:
    """0.04%, 4.2%, 42%, 99.6%: never rounded to none or all unless it is nearly so."""
    if share is None or not math.isfinite(share):
        return MISSING
    size = abs(share) * 100
    decimals = 0 if size < 0.005 else 2 if size < 0.1 else 1 if size < 9.95 or 99 < size < 99.95 else 0
    return _signed(share, f"{size:,.{decimals}f}%", signed)


def number(value: float | None, decimals: int = 0, *, signed: bool = False) -> str:
    if value is None or not math.isfinite(value):
        return MISSING
    return _signed(value, f"{abs(value):,.{decimals}f}", signed)


def count(how_many: float, noun: str) -> str:
    """1 month, 1,200 customers."""
    return f"{number(how_many)} {noun}{'' if round(how_many) == 1 else 's'}"


def day(when: date) -> str:
    return f"{when.day} {when:%b %Y}"


def term(months: float) -> str:
    """What one payment buys, to follow a price: "a month", "every 6 months"."""
    if months < 1:
        weeks = round(months * 365.25 / 12 / 7)
        return "a week" if weeks <= 1 else f"every {weeks} weeks"
    return {1.0: "a month", 3.0: "a quarter", 12.0: "a year"}.get(months, f"every {months:.3g} months")


def term_name(months: float) -> str:
    return {"a week": "weekly", "a month": "monthly", "a quarter": "quarterly", "a year": "yearly"}.get(
        term(months), term(months)
    )


def state(name: str) -> str:
    """A state's name for a reader: established_2 is "Established 2"."""
    return name.replace("_", " ").capitalize()


def _abridged(size: float, figures: int) -> str:
    size = float(f"{size:.{figures}g}")
    unit, suffix = next(pair for pair in ((1e12, "T"), (1e9, "B"), (1e6, "M"), (1e3, "k")) if size >= pair[0])
    scaled = size / unit
    return f"{scaled:,.{max(figures - len(str(int(scaled))), 0)}f}{suffix}"


def _symbol(currency: str | None) -> str:
    return _SYMBOLS.get(currency.upper(), f"{currency.upper()}\N{NO-BREAK SPACE}") if currency else ""


def _signed(value: float, digits: str, signed: bool, symbol: str = "") -> str:
    zero = not any(digit in digits for digit in "123456789")
    return f"{'' if zero else _MINUS if value < 0 else '+' if signed else ''}{symbol}{digits}"


def miss(error: float) -> str:
    """A forecast's error: "3.1% too high"."""
    return "within 0.1%" if abs(error) < 0.001 else f"{percent(abs(error))} too {'high' if error > 0 else 'low'}"
