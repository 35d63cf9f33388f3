"""A study as a user writes it, and the checks that keep the future out of it."""
