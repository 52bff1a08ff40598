"""The statistical core: goals, beliefs, models and the study that combines them."""
