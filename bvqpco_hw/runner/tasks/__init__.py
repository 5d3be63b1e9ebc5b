"""What each command asks of the runner: which trials there are, and what each solves."""
