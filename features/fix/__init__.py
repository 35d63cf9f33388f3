"""The WMR fix, its naive estimate, and what the market does around it."""
