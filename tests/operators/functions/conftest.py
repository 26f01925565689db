import sys
from pathlib import Path

# The tests here share function_examples.py, which pytest's importlib mode does not put on the path.
sys.path.append(str(Path(__file__).parent))
