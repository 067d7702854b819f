"""The optimal policy under service limits."""
