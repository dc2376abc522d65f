"""What a simulation records, and when it stops early."""
