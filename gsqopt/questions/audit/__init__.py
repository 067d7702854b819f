"""What a rule of thumb costs, where it loses, and what to change."""
