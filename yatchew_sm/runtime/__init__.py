"""How a call runs: its threads, its progress bar, its options and its warnings."""
