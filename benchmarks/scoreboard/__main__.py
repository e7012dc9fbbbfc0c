"""Run the scoreboard. Constants are chosen on seed 0, and figures are reported on seed 1."""

import json
import re
from argparse import ArgumentParser
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

from benchmarks.scoreboard import worker
from benchmarks.scoreboard.ablation import PARTS
from benchmarks.scoreboard.board import MEASURED, SIMULATED, cases, show, summary
from benchmarks.scoreboard.simulated import Case
from polyeit import Measurement

# In the warnings that blame the device, an electrode or some of the readings.
_BLAME = re.compile(r"offset|saturat|gain|contact of|contact and lead|left out|reciprocity")


def _plain(given: Any) -> Any:
    return vars(given) if isinstance(given, Measurement) else given


def _scores(case: Case, pool: ProcessPoolExecutor, without: str | None) -> dict[str, float]:
    """A sound plane body that is refused as a solid is counted, and then scored as `plane`."""
    data, options = _plain(case.data), {key: _plain(value) for key, value in case.options.items()}
    found, seconds = pool.submit(worker.image, data, options, without).result()
    scores = {"refused": found is None, "seconds": seconds}
    if found is None and case.is_sound:
        options = {"overrides": case.options["overrides"] | {"boundary.height": "plane"}}
        found = pool.submit(worker.image, data, options, without).result()[0]
    if case.is_sound:
        scores["blamed"] = any(map(_BLAME.search, found.warnings))
    return scores if found is None else case.score(found) | scores


def main() -> None:
    known = [*SIMULATED, *MEASURED]
    parser = ArgumentParser(prog="python -m benchmarks.scoreboard", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(known)} (default: all)")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--count", type=int, default=6, help="cases of each simulated family")
    parser.add_argument("--anatomy", type=Path, help="a folder of chests simulated from scans")
    parser.add_argument("--lib", help="the lib folder of another checkout, to score that one")
    parser.add_argument("--without", choices=PARTS, help="a part of the method to switch off")
    parser.add_argument("--beside", type=Path, help="an earlier run's figures, to show too")
    parser.add_argument("--out", type=Path, default=Path("results/bench/scoreboard.json"))
    given = parser.parse_args()
    if unknown := set(given.parts) - set(known):
        parser.error(f"no such part: {', '.join(unknown)}")

    scored = []
    with ProcessPoolExecutor(1, get_context("spawn"), worker.use, (given.lib,)) as pool:
        for part in given.parts or known:
            for case in cases(part, given.seed, given.count, given.anatomy):
                scored.append((case.family, _scores(case, pool, given.without)))
    board = summary(scored)
    show(board, given.beside and json.loads(given.beside.read_bytes()))
    given.out.parent.mkdir(parents=True, exist_ok=True)
    given.out.write_text(json.dumps(board, indent=1) + "\n")


main()
