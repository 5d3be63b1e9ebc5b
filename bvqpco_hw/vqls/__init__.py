"""Training one design's linear system and reading its cost out."""
