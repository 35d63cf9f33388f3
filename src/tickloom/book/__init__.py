"""The compiled order-by-order book and the tables that replaying it gives."""
