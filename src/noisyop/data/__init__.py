"""Users' own files and measurements."""
