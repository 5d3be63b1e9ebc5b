"""What IBM's QPUs share with their simulators: compilation, prices and stored chips."""
