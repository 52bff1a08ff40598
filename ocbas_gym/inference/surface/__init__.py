"""A goal applied to the models of its outputs, which guides a search among many designs."""
