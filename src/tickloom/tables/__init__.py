"""The lake's partitions, and the tables that are built from them."""
