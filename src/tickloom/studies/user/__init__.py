"""A study that a user has written, as the runner sees it."""
