"""The sizes past which a call is refused, rather than left to run out of time or memory."""

MAX_INPUTS = 1_000
MAX_ROWS = 1_000_000
MAX_TABLE_BYTES = 256 * 2**20
MAX_JOURNAL_BYTES = 2 * 2**30
MAX_STUDY_FILE_BYTES = 2**20

MAX_SURROGATE_INPUTS = 50
MAX_SURROGATE_POINTS = 12_000


def check_surrogate_size(
    what: str, inputs: int, points: int, most_inputs: int = MAX_SURROGATE_INPUTS
) -> None:
    """Refuse a problem that is too large for kriging, and name methods that can cope."""
    for count, limit, unit in (
        (inputs, most_inputs, "free inputs"),
        (points, MAX_SURROGATE_POINTS, "points (earlier data plus budget)"),
    ):
        if count > limit:
            raise ValueError(
                f"{what} has a limit of {limit:,} {unit}, and this problem has {count:,}. "
                "Use a method without a surrogate: 'bamlm' or 'mlsl'."
            )
