"""Each figure, drawn on the axes that it is given."""
