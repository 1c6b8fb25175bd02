"""Posteriors and estimates."""
