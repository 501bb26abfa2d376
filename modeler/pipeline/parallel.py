"""Many solves, spread over an executor or done here if there is none."""

from __future__ import annotations

import math
import pickle
from collections.abc import Callable, Generator, Iterable, Sequence
from typing import Any

from modeler.errors import ModelError
from modeler.report.result import Result

Work = Callable[..., Iterable[Result]]


def in_order(
    work: Work, items: Sequence[Any], common: tuple[Any, ...], executor: Any
) -> Generator[Result, None, None]:
    """What `work(stretch, *common)` yields for each stretch of the items, up to the first interruption.

    Closing the generator cancels the stretches that have not begun.
    """
    if executor is None:
        yield from _until_interrupted(work(items, *common))
        return
    # As many stretches as each has items, whatever the executor: data is sent seldom, and answers repeat.
    length, futures = math.isqrt(len(items)), []
    try:
        for i in range(0, len(items), length):
            futures.append(executor.submit(_whole_stretch, work, items[i : i + length], common))
        yield from _until_interrupted(result for future in futures for result in future.result())
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        if not any(words in str(error).lower() for words in ("pickle", "local object", "serialize")):
            raise
        raise ModelError(
            "the work cannot be sent to another process",
            fix="define callbacks and operators at the top level of a module, or use threads",
            note=str(error)[:200],
        ) from None
    finally:
        for future in futures:
            future.cancel()


def _whole_stretch(work: Work, stretch: Sequence[Any], common: tuple[Any, ...]) -> list[Result]:
    return list(_until_interrupted(work(stretch, *common)))


def _until_interrupted(results: Iterable[Result]) -> Generator[Result, None, None]:
    for result in results:
        yield result
        if result.status == "interrupted":
            return
