"""A customer-level simulation. It shares no mathematics with the engines."""
