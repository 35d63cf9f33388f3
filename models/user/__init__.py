"""The models of users' studies."""
