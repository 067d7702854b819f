"""One engine for each kind of model. `choice.py` picks it, and `protocol.py` says what it does."""
