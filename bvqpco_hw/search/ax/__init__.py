"""The search through Ax: its space, its client, and the engine on both."""
