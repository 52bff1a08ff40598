"""The kinds of answer. Each is one file here and one line in `table.py`."""
