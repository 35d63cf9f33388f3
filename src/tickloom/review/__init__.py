"""The analyst's desk: the queue of alerts, their cases and verdicts, and the pages that show them."""
