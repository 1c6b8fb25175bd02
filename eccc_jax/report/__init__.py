"""The HTML page, and tables for publication."""
