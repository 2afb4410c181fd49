"""A count with its noun, for messages."""


def counted(count: int, noun: str) -> str:
    """Such as "1 rank" and "1,000 trajectories"."""
    plural = f"{noun[:-1]}ies" if noun.endswith("y") else f"{noun}s"
    return f"{count:,} {noun if count == 1 else plural}"
