"""What is stored: run folders and their records. Reading them needs no device."""
