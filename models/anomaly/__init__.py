"""The detectors of manipulation, which learn from no labels."""
