"""Questions about the parameters of a model, which is a function ``build(**point)``."""
