"""The market at any moment of a stored day: its book, a picture of a period, and the orders in it."""
