import sys
from pathlib import Path

# pytest's importlib mode does not put shared examples on the path.
here = Path(__file__).parent
sys.path.append(str(here))
