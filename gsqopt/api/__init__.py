"""The public functions that accept a policy, a table or a log in any form."""
