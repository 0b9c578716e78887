"""What was evaluated: in memory, in the journal, and in tables from elsewhere."""
