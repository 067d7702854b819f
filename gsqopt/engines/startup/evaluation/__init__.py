"""What one policy does, over the states that it can visit."""
