"""The implementations of the seams, which docs/architecture.md lists. Importing a module registers its own."""

# ruff: noqa: F401
from .designs import repair
from .operators.bridges import linear_operators, mpi_arrays, prox_operators, pylops_view
from .operators.functions import binding, subdifferential
from .operators.linalg import norms, powers
from .operators.modelling import arithmetic, printing
from .operators.printing import formulas
from .operators.program import parametric
from .operators.resolvents import choice
from .schemes import naming
from .schemes.varying import typed
from .studies import plots, recording, region_plot
