"""Request logs. They may have millions of rows, so they are read a chunk at a time."""
