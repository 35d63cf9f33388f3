"""The analysts' decisions on alerts, which are all that a workspace cannot rebuild."""
