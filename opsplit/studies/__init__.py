"""All that looks at runs: gaps, recording, comparisons and plots."""
