"""The anomaly study's commands beyond the runner: comparisons and injection."""
