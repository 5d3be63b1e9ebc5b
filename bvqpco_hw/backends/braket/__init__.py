"""Amazon Braket: its QPUs, its simulators, and offline rehearsals of its QPUs."""
