"""Answers as people read them: sentences, tables and charts."""
