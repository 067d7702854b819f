"""Construction of immutable objects that validate what they are given."""


def set_fields(instance: object, **values: object) -> None:
    """For the `__init__` of a frozen dataclass, which cannot assign in the usual way."""
    for name, value in values.items():
        object.__setattr__(instance, name, value)
