"""How a table is laid out: its cells, heading and rows, found without a silent guess."""
