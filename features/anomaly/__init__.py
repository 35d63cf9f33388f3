"""The features of the manipulation detector."""
