"""The results that every engine gives."""
