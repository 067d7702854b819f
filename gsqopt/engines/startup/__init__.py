"""The engine for servers that cost money or time to start. Its state is n and a phase."""
