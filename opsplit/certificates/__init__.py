"""The paper's convergence conditions, and the metrics that meet them."""
