"""The agents' dynamics."""
