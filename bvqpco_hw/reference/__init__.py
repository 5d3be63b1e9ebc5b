"""What the product says of itself: its files' schemas, and the descriptions in its source."""
