"""Work spread over an executor, or done here if there is none."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Generator, Iterable
from typing import Any, TypeVar

from modeler.errors import ModelError

T = TypeVar("T")


def in_order(
    work: Callable[..., T], items: Iterable[Any], common: tuple[Any, ...], executor: Any
) -> Generator[T, None, None]:
    """Each `work(item, *common)`. Closing the generator cancels what has not begun."""
    if executor is None:
        yield from (work(item, *common) for item in items)
        return
    futures = []
    try:
        for item in items:
            futures.append(executor.submit(work, item, *common))
        while futures:
            yield futures[0].result()
            del futures[0]
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        if "pickle" not in str(error).lower() and "local object" not in str(error):
            raise
        raise ModelError(
            f"the work cannot be sent to another process: {error}",
            fix="define callbacks and operators at the top level of a module, or use threads",
        ) from None
    finally:
        for future in futures:
            future.cancel()
