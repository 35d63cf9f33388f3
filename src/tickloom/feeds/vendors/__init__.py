"""Readers of formats that need code of their own."""
