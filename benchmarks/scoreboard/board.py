"""Gather the cases, and sum their scores up by family."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.scoreboard import challenge, measured, simulated
from benchmarks.scoreboard.simulated import Case
from polyeit_studies.datasets import data_folder

Board = dict[str, dict[str, float]]

SIMULATED = {
    "bodies": simulated.bodies,
    "strong": simulated.strong,
    "deep": simulated.deep,
    "solids": simulated.solids,
    "edges": simulated.edges,
    "devices": simulated.devices,
    "challenge": challenge.simulated,
}
MEASURED = {
    "kit4": measured.kit4,
    "ring": measured.ring,
    "pail": measured.pail,
    "act3": measured.act3,
    "ktc2023": challenge.measured,
    "anatomy": measured.anatomy,
}


def cases(part: str, seed: int, count: int, anatomy: Path | None = None) -> Iterator[Case]:
    """`count` of each simulated family. A measured set that is not at hand has none."""
    if part in SIMULATED:
        yield from SIMULATED[part](np.random.default_rng([seed, *part.encode()]), count)
    elif (folder := anatomy if part == "anatomy" else data_folder() / part) and folder.is_dir():
        yield from MEASURED[part](folder)


def summary(scored: list[tuple[str, dict[str, float]]]) -> Board:
    """Each family's mean of each score, their mean where they have a CRPS, and some counts."""
    lists: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for family, scores in scored:
        for name, value in scores.items():
            lists[family][name].append(value)
    board = {
        family: {name: float(np.nanmean(values)) for name, values in scores.items()}
        for family, scores in lists.items()
    }
    if rows := [row for row in board.values() if "CRPS" in row]:
        names = dict.fromkeys(name for row in rows for name in row)
        board["all with a CRPS"] = {
            name: float(np.mean([row[name] for row in rows if name in row])) for name in names
        }
    if sound := [row for _, row in scored if "blamed" in row]:
        counted = ("warned", "blamed", "refused")
        board["sound inputs"] = {"cases": len(sound)} | {
            name: sum(row[name] for row in sound) for name in counted
        }
    return board


def show(board: Board, other: Board | None = None) -> None:
    """A line for each family, with the other board's figures in brackets."""
    for family, scores in board.items():
        before = (other or {}).get(family, {})
        figures = (
            f"{name} {value:.3f}" + (f" ({before[name]:.3f})" if name in before else "")
            for name, value in scores.items()
        )
        print(f"{family:<32}{', '.join(figures)}")
