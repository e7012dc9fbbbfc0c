"""Where the notebooks and the bundled settings are: inside a wheel, or live in a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[2]
_ROOT = _PACKAGE if (_PACKAGE / "notebooks").is_dir() else _PACKAGE.parents[1]

NOTEBOOKS = _ROOT / "notebooks"
PARAMS = _ROOT / "params"
