"""Lets a result print itself. This is the only place where a lower layer calls the views."""


class Printable:
    def __repr__(self) -> str:
        from gsqopt.views.display import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from gsqopt.views.display import as_html

        return as_html(self)
