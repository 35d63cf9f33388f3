"""The stages of the manipulation detector."""
