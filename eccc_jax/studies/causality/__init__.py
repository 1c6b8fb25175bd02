"""Whether one series causes another: Bayes factors between joint models, and the LM tests."""
