"""Reading any table as people save it: encodings, workbooks, headers, units and numbers."""
