"""The strategies that ship with Tickloom."""
