"""The machine underneath: files, imports and worker pools."""
