"""A seeded market with a matching engine, written out in real vendors' formats."""
