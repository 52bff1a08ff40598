"""Tables, charts, text and progress: how results reach a person."""
