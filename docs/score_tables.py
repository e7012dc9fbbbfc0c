"""The tables of validation.md. `python docs/score_tables.py [BOARD.json]` renews them.

The figures are those that `python -m benchmarks.scoreboard` wrote, with its runs without a part and
the benchmark `ventilation` from the same folder. A table whose cases were not run is left as it is.
"""

import json
import re
import sys
from pathlib import Path
from statistics import mean

_BLOCK = re.compile(r"<!-- scores: ([\w ]+) -->\n.*?<!-- end -->", re.DOTALL)
_IMAGE = {"Error": "error .2f", "CRPS": "CRPS .2f"}
_BODIES = ("discs", "polygons", "bumps", "fields", "organs", "linings", "crowds")
_PARTS = (
    *("focus", "widening", "offset", "saturation", "contact-start", "corrections", "gains"),
    *("noise", "proportional", "width", "heavy-tails", "probes", "mesh"),
)

# Each table's first heading, its rows as patterns of the board's families, and its columns as a
# score's name and format. A row is the mean over the families that match.
_TABLES: dict[str, tuple[str, dict[str, str], dict[str, str]]] = {
    "kit4": (
        "Mean over the cases",
        {"Outline unknown, no reference": "KIT4"},
        {
            "Inclusions missed": "missed .2g",
            "Ghosts": "ghosts .2g",
            "Position error (radii)": "target .3f",
            "Error of the size": "size bias +.1%",
            "Size within its interval": "size held .0%",
        },
    ),
    "ring": (
        "Mean of round and squeezed",
        {
            "Water alone": "ring, water",
            "Glass cylinder": "ring, glass",
            "Metal rod": "ring, rod",
            "Glass cylinder, with a reference": "ring, glass, with a reference",
            "Metal rod, with a reference": "ring, rod, with a reference",
        },
        {
            "Electrode error (radii)": "electrodes .3f",
            "Position error (radii)": "target .2f",
            "Variation of ln σ": "spread of ln σ .2f",
        },
    ),
    "ktc2023": (
        "Targets",
        {f"Measured, level {level}": f"KTC2023, level {level}" for level in (1, 4, 7)}
        | {"Simulated, mixed levels": "KTC2023, simulated"},
        {"Score": "score .2f", "False specks per image": "specks .2g"},
    ),
    "act3": ("Prior", {"`tv`": "ACT3"}, {"Error in the worst organ": "worst organ's error .0%"}),
    "pail": (
        "Mean over both pails",
        {"Water alone": "pail, water", "Balls, with a reference": "pail, balls"},
        {"Position error (cm)": "target (cm) .1f", "Variation of ln σ": "spread of ln σ .2f"},
    ),
    "chests": (
        "Recording, and the cycles in its readings",
        {
            "Pig 1 before the injury: 58": "1-control",
            "Pig 1 after it: 58": "1-injury",
            "Pig 2 before the injury: 42": "2-control",
            "Pig 2 after it: 40": "2-injury",
            "A pig under steps of pressure: 42 a minute": "p1130122",
            "A pig on a 10 Hz oscillator: 103": "CHB_pig06-55",
            "A ventilated child: 20 to 25": "CHB_CONV05-ref",
            "An adult, with a zigzag of electrodes: 17 or 18": "vivo150905_t2_001",
            "The same adult, with one ring": "vivo150905_t1_001",
            "A newborn, on the adult's settings": "P04P-1016",
            "An adult with 32 electrodes (Landquart)": "landquart_data_2014",
        },
        {
            "Breaths found": "breaths .0f",
            "Breaths a minute": "per_minute .1f",
            "Left lung's share": "left share .0%",
            "Correlation": "correlation with the mean reading .2f",
        },
    ),
    "parts": (
        "Part left out",
        {"None": "without-none"} | {f"`{part}`": f"without-{part}" for part in _PARTS},
        {"Error": "error .3f", "CRPS": "CRPS .3f"},
    ),
    "error bars": (
        "Bodies",
        {name.capitalize(): f"{name}, .*" for name in _BODIES}
        | {name.capitalize(): name for name in ("strong cores", "strong linings")}
        | {"All seven kinds, as solids": "solids, .*"}
        | {f"Flat regions, under `{kind}`": f"flat bodies, {kind}" for kind in ("sharp", "tv")},
        _IMAGE
        | {
            "Held by `log_std`": "held .0%",
            "In inclusions": "inside .0%",
            "Held by `posterior_log_std`": "posterior held .0%",
            "In inclusions ": "posterior inside .0%",
        },
    ),
    "geometry": (
        "Outline unknown",
        {"Plane": f"({'|'.join(_BODIES)}), unknown", "Solid": "solids, unknown"},
        {
            "Electrode error (radii)": "electrodes .3f",
            "Mean error of the size": "size bias +.1%",
            "Size within its interval": "size held .0%",
        },
    ),
    "deep": (
        "Height not given",
        {"One frame": "deep tanks", "With a reference": "deep tanks, with a reference"},
        {
            "Refused": "refused .0%",
            "Given a conductivity": "claimed .0%",
            "Error of the change": "error of the change .2f",
        },
    ),
    "sound": (
        "Count",
        {"Sound inputs": "sound inputs"},
        {
            "All": "cases .0f",
            "Warned of": "warned .0f",
            "Blamed on the device": "blamed .0f",
            "Refused": "refused .0f",
        },
    ),
    "devices": (
        "Fault",
        {
            "Every channel's gain errs by about 2%": "gains",
            "The same, with a reference": "gains, with a reference",
            "One amplifier's gain errs by 7%": "one wrong gain",
            "The readings have an offset": "offset",
            "The largest readings saturate": "saturation",
            "One electrode is dead": "dead electrode",
            "One contact is very poor": "poor contact",
        },
        _IMAGE | {"Held by `log_std`": "held .0%", "Gets a warning": "warned .0%"},
    ),
}


def renewed(page: str, board: dict[str, dict[str, float]]) -> str:
    def cell(families: str, column: str) -> str:
        name, form = column.rsplit(" ", 1)
        found = [
            of[name] for key, of in board.items() if re.fullmatch(families, key) and name in of
        ]
        return format(mean(found), form) if found else ""

    def table(block: re.Match[str]) -> str:
        heading, rows, columns = _TABLES[block[1]]
        body = [[row, *(cell(of, each) for each in columns.values())] for row, of in rows.items()]
        if not (body := [cells for cells in body if any(cells[1:])]):
            return block[0]
        lines = [[heading, *map(str.strip, columns)], ["---"] * (1 + len(columns)), *body]
        text = "\n".join(f"| {' | '.join(cells)} |" for cells in lines)
        return f"<!-- scores: {block[1]} -->\n\n{text}\n\n<!-- end -->"

    return _BLOCK.sub(table, page)


def gathered(scoreboard: Path) -> dict[str, dict[str, float]]:
    """The board, with a family for each run without a part and for each chest."""

    def read(path: Path) -> dict[str, dict[str, float]]:
        return json.loads(path.read_bytes()) if path.exists() else {}

    board = read(scoreboard)
    for path in scoreboard.parent.glob("without-*.json"):
        board[path.stem] = read(path)["all with a CRPS"]
    for key, value in read(scoreboard.with_name("benchmarks.json")).get("ventilation", {}).items():
        recording, _, name = key.partition(": ")
        if value is not None:
            board.setdefault(recording, {})[name] = abs(value)  # the curve mirrors the readings
    return board


if __name__ == "__main__":
    path = Path(__file__).with_name("validation.md")
    if not (board := gathered(Path(*sys.argv[1:] or ["results/bench/scoreboard.json"]))):
        sys.exit("There are no figures; run python -m benchmarks.scoreboard first.")
    path.write_text(renewed(path.read_text(encoding="utf-8"), board), encoding="utf-8")
