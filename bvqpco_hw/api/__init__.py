"""The public functions that plan and run things, and their results."""
