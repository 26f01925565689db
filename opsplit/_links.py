"""A checkout without symbolic links, as on Windows, has text files in place of `operators` and `reductions`."""

import sys
from pathlib import Path

_HERE = Path(__file__).parent

if (_HERE / "operators").is_file():
    sys.modules["opsplit"].__path__.append(str(_HERE.parent))
