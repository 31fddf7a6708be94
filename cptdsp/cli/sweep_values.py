"""Lists and ranges of numbers, as they are typed on the command line."""

from decimal import Decimal, DecimalException

from ..runtime.errors import ParameterError

_MOST_VALUES = 10_000


def parse_numbers(text: str) -> list[int | float]:
    """Read numbers and ranges, parted by commas. A range includes both its ends.

    >>> parse_numbers("1:3,10"), parse_numbers("0:0.3:0.1"), parse_numbers("1e-3:0.1:log3")
    ([1, 2, 3, 10], [0, 0.1, 0.2, 0.3], [0.001, 0.01, 0.1])
    """
    values: list[Decimal] = []
    for part in text.replace("−", "-").split(","):
        try:
            values += _expand(*part.split(":", 2))
        except ParameterError:
            raise
        except (DecimalException, ValueError):
            raise ParameterError(
                f"cannot read {part!r:.40} as a number or a range; write 1,2,5 or FIRST:LAST, "
                "FIRST:LAST:STEP or FIRST:LAST:logCOUNT"
            ) from None
        if len(values) > _MOST_VALUES:
            raise ParameterError(f"{text!r:.40} has more than {_MOST_VALUES} values")
    return [int(value) if value == int(value) else float(value) for value in values]


def _expand(first_text: str, last_text: str | None = None, step_text: str = "") -> list[Decimal]:
    first, last = _decimal(first_text), _decimal(first_text if last_text is None else last_text)
    if step_text.strip().startswith("log"):
        count = min(int(step_text.strip()[3:]), _MOST_VALUES + 1)
        if count < 2 or first * last <= 0:
            raise ValueError
        ratio = float(last / first)
        return [Decimal(f"{float(first) * ratio ** (n / (count - 1)):.9g}") for n in range(count)]
    if not step_text and (last - first) % 1:
        raise ParameterError(
            f"steps of 1 do not lead from {first} to {last}; add a step, as in "
            f"{first}:{last}:{(last - first) / 4}, or a count, as in FIRST:LAST:log5"
        )
    # Decimal steps land on 0.3, where binary ones would give 0.30000000000000004.
    step = _decimal(step_text) if step_text else Decimal(1 if last >= first else -1)
    steps = (last - first) / step
    if steps < 0:
        raise ValueError
    return [first + n * step for n in range(min(int(steps), _MOST_VALUES) + 1)]


def _decimal(text: str) -> Decimal:
    number = Decimal(text)
    if not number.is_finite() or abs(number.adjusted()) > 100:
        raise ValueError
    return number
