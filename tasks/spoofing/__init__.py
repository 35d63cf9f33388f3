"""The spoofing study's commands beyond the runner: comparisons, a control, single orders and live scores."""
