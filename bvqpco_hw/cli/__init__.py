"""The bvqpco command."""
