"""How well a model predicts out of sample."""
