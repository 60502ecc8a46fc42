import numpy as np
import pytest

from keepworth.wording import MISSING, count, money, percent, price, term, tick

MINUS = "\N{MINUS SIGN}"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (money(0, "USD"), "$0"),
        (money(4.256, "usd"), "$4.26"),
        (money(99.996, "GBP"), "£100"),
        (money(9999.6, "EUR"), "€10.0k"),
        (money(123_456_789, figures=5), "123.46M"),
        (money(999_600), "1.00M"),
        (money(-84_249, "CHF"), f"{MINUS}CHF\N{NO-BREAK SPACE}84.2k"),
        (money(42.4, "JPY", signed=True), "+¥42"),
        (money(-0.001, "USD", signed=True), "$0.00"),
        (money(float("nan")), MISSING),
        (price(1200, "USD"), "$1,200"),
        (price(1200.5, "USD"), "$1,200.50"),
        (tick(2_500_000, "USD"), "$2.5M"),
        (percent(0.996), "99.6%"),
        (percent(0.0004), "0.04%"),
        (percent(0.0996, signed=True), "+10%"),
        (count(1, "month"), "1 month"),
        (count(1200, "customer"), "1,200 customers"),
        (term(12), "a year"),
        (term(6), "every 6 months"),
        (term(14 / 30.4375), "every 2 weeks"),
    ],
)
def test_wording(text, expected):
    assert text == expected


def test_rounded_money_reads_back_within_half_a_percent():
    for amount in 10 ** np.random.default_rng(0).uniform(0.1, 13, 2000):
        text = money(amount).replace(",", "")
        for suffix, power in {"k": "e3", "M": "e6", "B": "e9", "T": "e12"}.items():
            text = text.replace(suffix, power)
        assert float(text) == pytest.approx(amount, rel=0.005)
