"""Spreading the files of one package over the cores. Hashing, I/O and outside tools all release the GIL."""

import os
import threading
from collections.abc import Callable, Sequence
from typing import TypeVar, cast

Item = TypeVar("Item")
Result = TypeVar("Result")
Progress = Callable[[int, int], None]

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def spread(
    work: Callable[[Item], Result], items: Sequence[Item], progress: Progress | None = None, threads: int = CORES
) -> list[Result]:
    """`work` for each item, with results in order. The first exception stops the rest and is raised."""
    results: list[Result | None] = [None] * len(items)
    turns = iter(range(len(items)))
    errors: list[BaseException] = []

    def take_turns() -> None:
        try:
            for index in turns:
                if errors:
                    return
                results[index] = work(items[index])
                if progress:
                    progress(index + 1, len(items))
        except BaseException as error:
            errors.append(error)

    others = [threading.Thread(target=take_turns, daemon=True) for _ in range(min(threads, len(items)) - 1)]
    for thread in others:
        thread.start()
    take_turns()
    for thread in others:
        thread.join()
    if errors:
        raise errors[0]
    return cast(list[Result], results)
