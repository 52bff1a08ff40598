"""Reading logs of replications and tables of designs. See docs/reference/formats.md."""
