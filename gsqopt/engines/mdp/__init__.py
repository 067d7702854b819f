"""The engine for any finite MDP. Everything in it minimises a cost."""
