"""The members of the default detector that score patterns: the scenario rules, and a learner."""
