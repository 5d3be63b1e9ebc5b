"""What was asked for: the campaign file, its overrides and its budget."""
