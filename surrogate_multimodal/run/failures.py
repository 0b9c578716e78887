"""Tells a point where the function fails from a mistake in the call, and from an outage."""

import math
from collections.abc import Iterable

from ..execution.function import Attempt
from ..record.run_record import RunRecord, Trial

# At random, with half of all calls failing, so many in a row would happen once in 256 runs.
MAX_OPENING_FAILURES = 8
# With the check that follows them, an outage is noticed within 14 calls. A region that fails
# seldom gives so many in a row, so few checks are paid for.
MAX_SUSPECTS = 13
# So many at the end of a run are worth its last call, or a late outage would go unnoticed.
CLOSING_SUSPECTS = 5
# Many workers have that many calls under way at all times, and need some room beyond it.
SUSPECTS_A_WORKER = 1.5
#: The id of the trial that repeats a point which worked. No evaluator may answer it from a cache.
CHECK_ID = -1


class Suspects:
    """The failures that ended after the start of every call that has since succeeded.

    A success shows only that things worked when it began: a slow run keeps its licence.
    `earlier` are those with which the last run ended.
    """

    def __init__(self, workers: int, earlier: Iterable[int] = ()) -> None:
        self._limit = max(MAX_SUSPECTS, math.ceil(SUSPECTS_A_WORKER * workers))
        self._clock = 0
        self._began: dict[int, int] = {}
        self._ended = dict.fromkeys(earlier, 0)

    @property
    def ids(self) -> list[int]:
        return list(self._ended)

    def started(self, trial_id: int) -> None:
        self._clock += 1
        self._began[trial_id] = self._clock

    def finished(self, trial_id: int, failed: bool) -> None:
        began = self._began.pop(trial_id)
        if failed:
            self._ended[trial_id] = self._clock
        elif self._ended:
            self._ended = {i: ended for i, ended in self._ended.items() if ended >= began}

    @property
    def too_many(self) -> bool:
        """Whether to start nothing new, as the calls under way may fail too."""
        return len(self._ended) + len(self._began) >= self._limit

    @property
    def worth_a_last_call(self) -> bool:
        return len(self._ended) >= CLOSING_SUSPECTS


def check_trial(record: RunRecord) -> Trial:
    """The quickest point that has worked, by choice one that this function evaluated."""
    row = min(
        (row for row in reversed(record.rows) if not row.outcome.failure),
        key=lambda row: math.inf if math.isnan(row.outcome.seconds) else row.outcome.seconds,
    )
    return Trial(CHECK_ID, row.x.copy(), record.space.params(row.x), "check")


def misnamed_error(attempt: Attempt) -> ValueError:
    cause = str(attempt.outcome.failure)
    return ValueError(
        f"{cause}{'.' * (cause[-1] not in '.?')} Mend the study file and run again: the "
        "folder is then read again, at no cost. If the study is right and the program has failed "
        f"at this point only, run again as it is.\n{attempt.details}"
    )


def opening_error(failures: list[Attempt]) -> RuntimeError:
    first = failures[0]
    details = "" if first.error or not first.details else f"\n{first.details}"
    return RuntimeError(
        f"All of the first {len(failures)} evaluations failed. "
        f"The first: {first.outcome.failure}{details}"
    )
