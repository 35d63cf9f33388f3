"""The stages of the fix study."""
