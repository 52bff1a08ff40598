"""Reading logs of replications and tables of designs. docs/formats.md describes the formats."""
