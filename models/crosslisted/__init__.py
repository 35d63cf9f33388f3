"""The choice of pairs to trade, and what explains their profit."""
