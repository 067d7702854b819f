"""What users describe: queues, groups, limits, policies and rules."""
