"""Numbers with as many digits as a person needs, and no more."""

import math

# Rounding may shift two numbers by this share of the move between them.
ROUNDING = 0.1


def apart(value: float, low: float, high: float) -> tuple[str, str, str]:
    """A value and a range that it lies outside of, to one decimal place that shows the gap and both sizes.

    >>> apart(9.4321, 3.0987, 5.2111), apart(126.2, 0.0004, 85.3), apart(101325.4, 101324.91, 101325.01)
    (('9.4', '3.1', '5.2'), ('126', '0', '85'), ('101325.4', '101324.91', '101325.01'))
    """
    gap, size = max(value - high, low - value), max(abs(value), abs(low), abs(high))
    if not (gap > 0 and 1e-6 <= size < 1e15):
        return plain(value, 3), plain(low, 3), plain(high, 3)
    # One wild value must not round its range away.
    finest = min(
        gap / 3, size / 10, max(abs(low), abs(high), high - low) / 10 or math.inf, (high - low) or math.inf
    )
    decimals = min(max(0, -math.floor(math.log10(max(finest, gap / 1e4)))), 15)
    first, second, third = (plain(round(figure, decimals), 15) for figure in (value, low, high))
    return first, second, third


def numbers(old: float, new: float) -> tuple[str, str]:
    """Both with the fewest digits, from two, that show how far apart they are."""
    for digits in range(2, 18):
        texts = plain(old, digits), plain(new, digits)
        if abs(float(texts[0]) - old) + abs(float(texts[1]) - new) <= ROUNDING * abs(new - old):
            break
    # Readings that are exact with one digit more are shown as the sensor gave them.
    exact = plain(old, digits + 1), plain(new, digits + 1)
    return exact if digits > 3 and (float(exact[0]), float(exact[1])) == (old, new) else texts


def beside(value: float, limit: float) -> str:
    """With the fewest digits, from three, that keep it on its side of the limit.

    >>> beside(-11.2345, -15), beside(-14.9996, -15)
    ('-11.2', '-14.9996')
    """
    texts = (plain(value, digits) for digits in range(3, 18))
    return next((t for t in texts if abs(float(t) - value) <= abs(value - limit) / 2), plain(value, 15))


def plain(value: float, digits: int) -> str:
    """Whole digits are never rounded away, and only extremes get an exponent."""
    if not value:
        return "0"
    if not 1e-6 <= abs(value) < 1e15:
        return f"{value:.{digits}g}"
    decimals = max(0, digits - 1 - math.floor(math.log10(abs(value))))
    text = f"{value:.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text
