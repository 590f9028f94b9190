"""The largest relationship matrix that is built."""

from diallel._errors import TooLargeError

MOST_INDIVIDUALS = 15_000


def require_room(individuals: int, remedy: str) -> None:
    if individuals > MOST_INDIVIDUALS:
        raise TooLargeError(
            f"A relationship matrix of {individuals:,} individuals would take {8e-9 * individuals**2:.1f} GB; "
            f"the limit is {MOST_INDIVIDUALS:,}. {remedy}"
        )
