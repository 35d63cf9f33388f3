"""The fix study's comparison of networks."""
