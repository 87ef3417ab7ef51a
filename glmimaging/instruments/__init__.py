"""From what an instrument records to what a problem takes."""

__all__: list[str] = []
