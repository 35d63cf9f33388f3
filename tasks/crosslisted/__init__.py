"""The stages of the cross-listed study."""
