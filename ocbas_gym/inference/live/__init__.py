"""The results of a live study or a log, and the verdict on them."""
