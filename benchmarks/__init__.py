"""Speed, memory and accuracy, beside other programs. See docs/how-it-works/performance.md."""

import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent

# The Eulerian solver of the tests is a peer here too.
sys.path.append(str(ROOT / "tests"))
