"""The parts of a model. `interface` says what each must provide, and `registry` lists them."""
