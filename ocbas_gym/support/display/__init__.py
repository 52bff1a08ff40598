"""Tables, charts, text and progress bars."""
