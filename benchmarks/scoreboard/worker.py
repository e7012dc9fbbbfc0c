"""The imaging itself, in a process of its own, so that it can use another release's `lib`."""

import sys
from contextlib import suppress
from time import process_time
from typing import Any

from benchmarks.scoreboard.ablation import SETTINGS, without


def use(lib: str | None) -> None:
    sys.path[:0] = [lib] if lib else []


def image(data: Any, options: dict[str, Any], part: str | None = None) -> tuple[Any, float]:
    """The result without that part of the method, or None if refused; the processor's seconds."""
    import polyeit

    # Releases keep the class in different modules, so a measurement arrives as its fields.
    def built(given: Any) -> Any:
        return polyeit.Measurement(**given) if isinstance(given, dict) else given

    reconstruct, data = polyeit.reconstruct, built(data)
    options = options | {"reference": built(options.get("reference"))}
    overrides = options.get("overrides", {}) | SETTINGS.get(part or "", {})
    found, began = None, process_time()
    with without(part), suppress(polyeit.InputError):
        found = reconstruct(data, **options | {"overrides": overrides})
    return found, process_time() - began
