import json

import polyeit
from benchmarks import features, timing


def test_every_public_function_has_a_row():
    assert set(polyeit.__all__) - set(features.FEATURES) == {"InputError"}


def test_the_stages_of_both_studies_are_given_in_yardsticks(tmp_path, monkeypatch):
    (tmp_path / "quick").mkdir()
    for name, timings in {"quick/summary": {"tank": 2}, "paper": {"tank": 30, "x": 1}}.items():
        (tmp_path / f"{name}.json").write_text(json.dumps({"timings": timings}))
    monkeypatch.setattr(features, "_PAPER", tmp_path / "paper.json")
    monkeypatch.setattr(timing, "polyeit", lambda *_: timing.Run(3, 300, 0, 0))
    assert list(features.stages(tmp_path)) == [
        "| `polyeit run` | `quick` | 300 | `paper` | 3,100 |",
        "| The stage `tank` | `quick` | 200 | `paper` | 3,000 |",
        "| The stage `x` | `quick` |  | `paper` | 100 |",
    ]
