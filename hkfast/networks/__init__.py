"""Social networks: `Network`, what it is made from, and how results store it."""
