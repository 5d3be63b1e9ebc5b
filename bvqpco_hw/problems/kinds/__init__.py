"""The kinds of [problem] table, each from a campaign file to a problem."""
