"""Which numbers of two studies' summaries differ by more than another machine would explain."""

import re
from collections.abc import Iterator
from typing import Any

RELATIVE, ROUNDING, EVALUATIONS = 0.03, 1e-6, 3
"""The tolerances: a share of the earlier number, an amount, and a count of a fit's evaluations."""

_OF_THE_RUN = {"settings", "stated", "timings", "status", "warnings", "shown", "versions", "seed"}
_OF_THE_RUN |= {"commit", "inputs", "overrides", "surrogate_fingerprint", "readings_digest"}
# Times, what a run could reuse, and the draws of chains, which amplify the last bit of any number.
_UNREPEATABLE = re.compile(r"seconds|\((s|ms)\)|computed_chunks|pays|sampling|claims")


def differences(earlier: dict[str, Any], later: dict[str, Any]) -> list[str]:
    """A line for each. What only one of them has run, as for want of data, is not compared."""
    stages = [name for name in earlier if name in later and name not in _OF_THE_RUN]
    return [line for name in stages for line in _differences(earlier[name], later[name], name)]


def _differences(earlier: Any, later: Any, place: str) -> Iterator[str]:
    if _UNREPEATABLE.search(place):
        return
    if isinstance(earlier, dict) and isinstance(later, dict):
        for key in (key for key in earlier if key in later):
            yield from _differences(earlier[key], later[key], f"{place}.{key}")
    elif isinstance(earlier, list) and isinstance(later, list) and len(earlier) == len(later):
        for index, pair in enumerate(zip(earlier, later, strict=True)):
            yield from _differences(*pair, f"{place}[{index}]")
    elif not _agree(earlier, later, place):
        yield f"{place} was {earlier!s:.60}, and is {later!s:.60}"


def _agree(earlier: Any, later: Any, place: str) -> bool:
    if "evaluations" in place and isinstance(earlier, int) and isinstance(later, int):
        return abs(later - earlier) <= EVALUATIONS
    if isinstance(earlier, float) and isinstance(later, float):
        return abs(later - earlier) <= RELATIVE * abs(earlier) + ROUNDING
    return bool(earlier == later)
