"""The stages of the lead-lag study."""
